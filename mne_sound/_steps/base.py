"""The base class of all cleaners and preprocessing steps: what a step declares about itself."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import mne
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from .._checks import brief, check_option
from .._citations import Citation
from .._containers.datasets import Dataset, as_instances, loaded, open_dataset
from .._containers.matching import fitted_event_id, pulses_in, pulses_seen
from .._containers.trial_numbers import numbered_by
from .._docs import with_references
from .._memo import Memo
from .._storage.codec import is_shipped, register
from .._storage.migrations import from_old_pickle
from .._storage.writing import write_fitted
from .._types import Array, Instance, Pair, PathName, Verbose
from .outline import Outline
from .sites import Site, apply_by_site, artifacts_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Fills an empty figure.
Drawing = Callable[["Figure"], None]
#: What a step says about its own code. That need not be true of another's subclass of it.
_CLAIMS = (
    "drops_trials",
    "changes_times",
    "mixes_channels",
    "is_linear",
    "linearized",
    "describe",
    "corrected_faults",
    "_refitter",
)
#: Attributes that are no part of a fit: ours, and those that scikit-learn sets.
_NOT_STATE = ("_memo", "_metadata_request", "_sk", "_parent_callback")


class Step(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """The base class of all cleaners and preprocessing steps.

    A subclass learns in ``_learn`` and changes data in ``_apply``. All else has a cautious
    default, which it overrides where it knows better; :doc:`/code` has an example.

    Attributes
    ----------
    needs_fit : bool
        Whether ``transform`` needs something that ``fit`` learns.
    drops_trials : bool
        Whether the result may have fewer trials.
    changes_times : bool
        Whether the result may have other times, or another sampling rate.
    mixes_channels : bool
        False if each EEG channel is treated by itself, and all in the same way.
    fitted_per_site : bool
        Whether a pipeline fits the step to each stimulation site by itself. Such a step keeps
        the trials, times and channels. Its attributes are then those of the first site.
    citations : tuple of Citation
        What to cite for the method. They become the References of its docstring.
    caveats : tuple of str
        What an assessment cannot see of this step's effect.

    Examples
    --------
    >>> from mne_sound import SOUND, Step
    >>> isinstance(SOUND(), Step), SOUND.drops_trials
    (True, False)
    """

    needs_fit: ClassVar[bool] = True
    drops_trials: ClassVar[bool] = True
    changes_times: ClassVar[bool] = True
    mixes_channels: ClassVar[bool] = True
    fitted_per_site: ClassVar[bool] = False
    citations: ClassVar[tuple[Citation, ...]] = ()
    caveats: ClassVar[tuple[str, ...]] = ()

    copy: bool = True
    #: Whether only a refit needs the parameters, so that a file may lack those that it cannot hold.
    _applies_without_parameters: ClassVar[bool] = False
    #: For a step that can be fitted again from a summary of its trials, as ``DecayRemover`` can.
    _refitter: Any = None

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # scikit-learn's wrapper for data frames would rename the first argument to X.
        super().__init_subclass__(auto_wrap_output_keys=None, **kwargs)
        register(cls)
        if not is_shipped(cls) and any(map(is_shipped, cls.__bases__)):
            for name in _CLAIMS:
                setattr(cls, name, vars(cls).get(name, vars(Step)[name]))
        cannot_split = cls.drops_trials or cls.changes_times or hasattr(cls, "get_operator")
        if vars(cls).get("fitted_per_site") and cannot_split:
            raise TypeError(
                f"{cls.__name__} is fitted per site, so it must declare drops_trials = "
                "changes_times = False, and cannot have one operator for all trials."
            )
        if cls.__doc__ and cls.citations and not isinstance(cls.citations, property):
            cls.__doc__ = with_references(cls.__doc__, cls.citations)

    # What a subclass provides.

    def _check_parameters(self) -> None:
        """Refuse bad parameters, before the data are opened."""

    def _learn(self, datasets: list[Dataset], events: Array | None) -> None:
        """Set the fitted attributes."""

    def _apply(self, inst: Instance, events: Array | None) -> Instance:
        """Change loaded data in place, and return them."""
        raise NotImplementedError

    def is_linear(self) -> bool:
        """Tell whether all trials, and so their average, get one map that no data decide on."""
        return False

    def linearized(self) -> "Step | None":
        """Return a linear step that does the same to a small added response, if there is one."""
        return self if self.is_linear() else None

    def can_refit(self) -> bool:
        """Tell whether the parameters would mean the same in a fit on slightly other data."""
        return True

    def can_fit_raw(self) -> bool:
        """Tell whether the parameters suit a fit on a continuous recording."""
        return True

    def interpolated_windows(self, span: Pair) -> list[Pair]:
        """Return the times within ``span`` whose samples are replaced in all of the EEG."""
        return []

    def corrected_faults(self) -> list[str]:
        """Return the kinds of :doc:`fault </faults>` that the fit has put right in full."""
        return []

    def summary(self) -> str:
        """Say in a line what the fit found, for ``repr``, the report and the record."""
        return ""

    def describe(self, before: Outline, after: Outline) -> str | None:
        """Return the step's sentence for a methods paragraph, without its full stop.

        Parameters
        ----------
        before, after : Outline
            The data on either side of the step.

        Returns
        -------
        sentence : str or None
            Empty if the step did nothing. For None, the paragraph gives its name and parameters.
        """
        return None

    def drawing(self) -> Drawing | None:
        """Return a function that draws what the fit found into a figure; None for nothing."""
        return None

    def get_state(self) -> dict[str, Any]:
        """Return what ``save`` stores of the fit: by default all attributes but the parameters.

        The values are arrays, plain values, measurement infos or steps, and lists, tuples and
        dicts of those.
        """
        parameters = self.get_params(deep=False)
        return {
            name: value
            for name, value in vars(self).items()
            if name not in parameters and not name.startswith(_NOT_STATE)
        }

    def set_state(self, state: dict[str, Any]) -> None:
        """Take back what :meth:`get_state` gave."""
        self.__dict__.update(state)

    # What it gets for that.

    def fit(self, inst: Instance, y: Any = None, *, events: Array | None = None) -> Self:
        """Learn what the step needs, if anything. The data are not changed.

        Parameters
        ----------
        inst : Raw, Epochs, Evoked, or a list of them
            The data.
        y : array or None
            Labels for a decoder. Nothing is learned from them.
        events : array, shape (n_events, 3), or None
            The pulses in a Raw.

        Returns
        -------
        self : object
            The fitted step.
        """
        self._forget_fit()
        self._check_parameters()
        datasets = [open_dataset(one) for one in as_instances(inst)[0]]
        self.notes_: list[str] = []
        self._learn(datasets, events)
        self.event_id_ = fitted_event_id(datasets)
        self._event_samples = datasets[0].event_samples
        return self

    def transform(self, inst: Instance, events: Array | None = None) -> Instance:
        """Apply the step.

        Parameters
        ----------
        inst : Raw, Epochs, Evoked, or a list of them
            The data.
        events : array, shape (n_events, 3), or None
            The pulses in a Raw, for steps that need them. By default, the events of the
            fit; else the pulses that signal and triggers show; else the recording's only
            kind of event.

        Returns
        -------
        inst : Raw, Epochs, Evoked, or a list of them
            The result, of the type that was given.
        """
        return self._transform(inst, events, self.copy)

    def fit_transform(
        self, inst: Instance, y: Any = None, *, events: Array | None = None
    ) -> Instance:
        """Fit on the data, then transform them. The arguments are those of :meth:`fit`."""
        return self.fit(inst, y, events=events).transform(inst, events)

    @property
    def sites_(self) -> dict[str, Self]:
        """The fit of each stimulation site, by its name; empty unless there were several."""
        return dict(vars(self).get("_site_fits", {}))

    def record(self) -> dict[str, Any]:
        """Return the class, the parameters, what was found and what to cite, as JSON data."""
        found = [f"{site}: {fit.summary()}" for site, fit in self.sites_.items()]
        return {
            "class": type(self).__name__,
            "parameters": plain_parameters(self),
            "found": " | ".join(found) or self.summary(),
            "references": [str(one) for one in self.citations],
        }

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot what the fit found. For another site than the first, plot one of ``sites_``.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            What is removed, where and when; or a line of text if there is nothing to draw.
        """
        from ..viz import draw_step, shown

        check_is_fitted(self)
        return shown(draw_step, self, show=show)

    def save(self, fname: PathName, overwrite: bool = False) -> None:
        """Write the fitted step to a file for :func:`~mne_sound.read_cleaner`.

        Parameters
        ----------
        fname : path-like
            The file, by convention ending in ``.h5``.
        overwrite : bool
            Whether to replace a file that exists.
        """
        check_is_fitted(self)
        write_fitted(self, fname, overwrite)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Accept scikit-learn's setting for a Pipeline. MNE objects stay what they are."""
        if transform is not None:
            check_option("transform", transform, ("default", "pandas", "polars"))
        return self

    def _transform(self, inst: Instance, events: Array | None, copy: bool) -> Instance:
        self._check_fitted()
        self._check_parameters()
        instances, is_list = as_instances(inst)
        apply = self._apply_by_site if self.sites_ else self._apply
        results = [apply(loaded(one, copy), events) for one in instances]
        return results if is_list else results[0]

    def _needs_sites(self) -> bool:
        """Tell whether the fit depends on which trials were stimulated alike."""
        return self.fitted_per_site

    def _fit_sites(self, parts: list[Instance], sites: list[Site], *labels: Any) -> None:
        """Fit on datasets that were stimulated in more than one way."""
        if not self.fitted_per_site:
            self.fit(parts if len(parts) > 1 else parts[0], *labels)
            return
        self._forget_fit()
        fits = {}
        for site in sites:
            if own := site.select(parts):
                with numbered_by(site.numbering):
                    fits[site.name] = clone(self).fit(own if len(own) > 1 else own[0])
                fits[site.name]._artifacts = artifacts_of(own)
        self._keep_sites(fits)
        self._event_samples = open_dataset(parts[0]).event_samples

    def _keep_sites(self, fits: dict[str, Self]) -> None:
        first = next(iter(fits.values()))
        self.set_state(first.get_state())
        if len(fits) > 1:
            self._site_fits = fits
            self._event_samples = np.concatenate([fit._event_samples for fit in fits.values()])
            self.notes_ = [f"{site}: {note}" for site, fit in fits.items() for note in fit.notes_]
            self.event_id_ = {
                name: code for fit in fits.values() for name, code in fit.event_id_.items()
            }

    def _apply_by_site(self, inst: Instance, events: Array | None) -> Instance:
        for fit in self.sites_.values():
            # Parameters may have been set since the fit.
            fit.__dict__.update(self.get_params(deep=False))
        dataset = open_dataset(inst)
        pulses = self._pulses(dataset, events) if dataset.continuous else None
        return apply_by_site(self.sites_, dataset, pulses)

    def _pulses(self, dataset: Dataset, events: Array | None) -> Array:
        """Return the samples of the pulses in a continuous recording."""
        event_id = getattr(self, "event_id_", None) or None
        if events is None and event_id is None and len(seen := pulses_seen(dataset)):
            return seen
        return pulses_in(dataset, events, event_id, getattr(self, "_event_samples", None))

    def _note(self, text: str) -> None:
        """Say that the step does less than it could."""
        self.notes_.append(text)
        mne.utils.logger.warning(text, extra={"is_note": True})

    def _call(self) -> str:
        """Return the class with the parameters that differ from their defaults, on one line."""
        defaults = inspect.signature(type(self)).parameters
        given = {name: brief(value) for name, value in self.get_params(deep=False).items()}
        changed = [name for name in given if given[name] != brief(defaults[name].default)]
        return f"{type(self).__name__}({', '.join(f'{name}={given[name]}' for name in changed)})"

    def _saved_parameters(self) -> dict[str, Any]:
        return self.get_params(deep=False)

    def _without_checks(self) -> "Step":
        """Return a step with the same result for further fits, which need not check it again."""
        return self

    @cached_property
    def _memo(self) -> Memo:
        """What ``transform`` derives from the fit. A new fit drops it."""
        return Memo()

    def _forget_fit(self) -> None:
        # A fit that fails must not leave the last one looking valid.
        for name in ("event_id_", "_site_fits", "_artifacts", "_memo"):
            self.__dict__.pop(name, None)

    def _check_fitted(self) -> None:
        # scikit-learn's check takes longer than some steps take for one trial.
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)

    def __sklearn_is_fitted__(self) -> bool:
        return not self.needs_fit or "event_id_" in vars(self)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of an earlier release lacks the parameters that were added since.
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {one.name: one.default for one in parameters if one.default is not one.empty}
        super().__setstate__(defaults | from_old_pickle(type(self), state))

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        found = self.record()["found"] if "event_id_" in vars(self) else ""
        return f"<{self._call()} | {found}>" if found else self._call()


def plain_parameters(step: Any) -> dict[str, Any]:
    """Return all parameters of any step as JSON data; objects are only described."""
    given = step.get_params(deep=False) if hasattr(step, "get_params") else {}
    return {name: _plain(value) for name, value in given.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "get_params"):
        return {"class": type(value).__name__, "parameters": plain_parameters(value)}
    return brief(value)


def log_level(verbose: Verbose) -> AbstractContextManager[Any]:
    """Return a context with MNE's logging level set, unless ``verbose`` is None."""
    return nullcontext() if verbose is None else mne.use_log_level(verbose)
