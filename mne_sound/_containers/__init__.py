"""The code that opens Raw, Epochs, Evoked and arrays, and writes them back."""
