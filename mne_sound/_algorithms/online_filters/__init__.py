"""The notch and high-pass filters of amplifiers, and what they make of the pulse."""
