"""What the results share, and `save` and `load`. docs/file-format.md describes the files."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .._base.cautions import caution, name_cautions
from .._base.errors import number, number_array
from .._base.types import Array, PathLike
from .._numerics.interpolants.piecewise import Piecewise
from .._numerics.interpolants.starts import Starts
from .._storage.hdf5 import member, read_texts, reading, write_array, write_attributes, writing
from .._storage.weighted import read_starts, write_starts

if TYPE_CHECKING:
    from h5py import Group

_BITS = 60  # of a search for a capital: more than the 53 of a float
_POINTS_A_CALL = 512  # A call costs about as much as so many points, so each round of that search tries as many.
_STORED_AS = {"kind": "kind_of_value"}  # A file has a `kind` of its own.
_KINDS: dict[str, type["Storable"]] = {}  # by their names in a file


@dataclass(frozen=True, kw_only=True)
class Info:
    """How a result was found. Curves and surfaces have one as `.info`.

    Attributes
    ----------
    quantity : str
        What the values are.
    model : str
        The model's description.
    method : str
        The numerical method, in words meant for people.
    ruin_level : float
        The surplus below which the insurer is ruined.
    rtol, atol : float or None
        The tolerances aimed at. None on a fixed grid.
    earliest : float
        The time from which the tolerances hold.
    is_probability : bool
        Whether the values are probabilities of ruin, which lie in [0, 1] and fall with u.
    kind : str
        "ruin" for those, "chance" for another probability, "penalty" for an expected penalty, or "amount".
    barrier : float
        The surplus above which the excess is paid out. Infinite if there is none.
    payout : float
        What each unit of that excess adds to the value: 1 for dividends, otherwise 0.
    discrete_time : bool
        Whether time counts periods.
    cells, order : int
        The number of the grid's cells, and of the unknowns in each. 0 if no grid was needed.
    upper : float
        The surplus at which the grid ends.
    note : str
        Anything else to know, such as why ruin is certain.
    target : float
        The surplus at which a path ends with a prize. Infinite if there is none.
    at_ruin : float
        The value below the ruin level, unless the kind is "penalty".

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> info = rf.ruin_probability(model, rtol=1e-8).info
    >>> info.rtol, info.ruin_level, info.is_probability
    (1e-08, 0.0, True)
    """

    quantity: str
    model: str
    method: str
    ruin_level: float
    rtol: float | None
    atol: float | None
    earliest: float = 0.0
    is_probability: bool = True
    kind: str = "ruin"
    barrier: float = np.inf
    payout: float = 0.0
    discrete_time: bool = False
    cells: int = 0
    order: int = 0
    upper: float = np.inf
    note: str = ""
    target: float = np.inf
    at_ruin: float = 1.0

    def _on(self, function: Piecewise) -> "Info":
        """With the grid of `function`."""
        cells, order = function.coefficients.shape
        return replace(self, cells=cells, order=order, upper=self.ruin_level + float(function.edges[-1]))

    def _write(self, group: "Group") -> None:
        values = asdict(self)
        write_attributes(group, {_STORED_AS.get(name, name): value for name, value in values.items()})

    @classmethod
    def _read(cls, group: "Group") -> Self:
        values: dict[str, Any] = {"rtol": None, "atol": None}  # absent on a fixed grid
        if int(group.file.attrs["format_version"]) == 1:
            kind = "ruin" if group.attrs["is_probability"] else "penalty"
            values |= {"earliest": 0.0, "kind": kind, "barrier": np.inf, "payout": 0.0}
        if int(group.file.attrs["format_version"]) < 3:
            values |= {"target": np.inf, "at_ruin": float(group.attrs["is_probability"])}
        for field in fields(cls):
            if (name := _STORED_AS.get(field.name, field.name)) in group.attrs or field.name not in values:
                convert: Any = field.type if field.type in (str, bool, int) else float
                values[field.name] = convert(group.attrs[name])
        return cls(**values)


class Storable(ABC):
    """A result that can be kept in a file.

    A new kind is declared as `class Name(Storable, kind="name")`, with `_write` and `_read`. Then `save` and `load`
    know it. `ruinfd show` prints its `repr`, and uses its `plot` and its table `_rows` if it has them.
    """

    _kind: ClassVar[str]

    def __init_subclass__(cls, kind: str | None = None) -> None:
        super().__init_subclass__()
        if kind is not None:
            cls._kind, _KINDS[kind] = kind, cls

    @abstractmethod
    def _write(self, group: "Group") -> None:
        """Put all of the result into an empty group."""

    @classmethod
    @abstractmethod
    def _read(cls, group: "Group") -> Self:
        """The result that `_write` put there, in this release or in any earlier one."""

    def save(self, path: PathLike) -> None:
        """Write an HDF5 file, which `load` reads. If that fails, a file already at `path` stays as it was.

        Parameters
        ----------
        path : str or path-like
            The file, in a folder that exists.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> psi.save("psi.h5")
        >>> rf.load("psi.h5").info == psi.info
        True
        """
        save(self, path)


def save(result: Any, path: PathLike) -> None:
    """Write a result to an HDF5 file. If that fails or is killed, a file already at `path` stays as it was.

    Parameters
    ----------
    result : Curve, Surface, ConvergenceStudy or Sweep
        What to keep. The file holds numbers and text, and none of the model's functions.
    path : str or path-like
        The file, in a folder that exists.

    Raises
    ------
    OSError
        If the file cannot be written.

    Warns
    -----
    UserWarning
        If the name is that of another format, such as .csv. The file is HDF5 all the same.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> psi = rf.ruin_probability(model)
    >>> rf.save(psi, "psi.h5")
    >>> print(f"{rf.load('psi.h5')(0):.4f}")
    0.8000
    """
    if not isinstance(result, Storable):
        raise TypeError(f"save takes a result and then a path, got {result!r:.60}")
    table = "to_pandas().to_csv()" if hasattr(result, "to_pandas") else "ruinfd show --csv"
    caution(name_cautions(path, table=table, picture="plot().figure.savefig()"))
    write_file(result, path)


def write_file(result: Storable, path: PathLike) -> None:
    """`save`, for a caller who has checked the name."""
    with writing(path, result._kind) as file:
        result._write(file)


def load(path: PathLike) -> Any:
    """The result in a file that this or any earlier release has saved.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    Curve, Surface, ConvergenceStudy or Sweep
        It evaluates to the same bits as the one saved, without the model's functions.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the file is damaged, is not a result, or needs a later release.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> psi = rf.ruin_probability(model)
    >>> psi.save("psi.h5")
    >>> print(rf.load("psi.h5")(5) == psi(5))
    True
    """
    with reading(path, _KINDS) as file:
        return _KINDS[file.attrs["kind"]]._read(file)


class Result(Storable):
    """A function of the initial surplus, and perhaps of more, with the `Info` on how it was found."""

    def __init__(
        self, function: Any, info: Info, regimes: Mapping[str, Any] | None = None, starts: Starts | None = None
    ) -> None:
        self._function, self._info, self._regimes, self._starts = function, info, dict(regimes or {}), starts

    @property
    def regimes(self) -> list[str]:
        """The names that `given` takes. Empty unless the model is a `RegimeSwitching`.

        Examples
        --------
        >>> import ruinfd as rf
        >>> up, down = rf.JumpDiffusion(drift=2), rf.JumpDiffusion(drift=-1)
        >>> model = rf.RegimeSwitching(regimes={"up": up, "down": down}, rates=[[-1, 1], [1, -1]])
        >>> rf.ruin_probability(model).regimes
        ['up', 'down']
        """
        return list(self._regimes)

    def given(self, regime: str | float) -> Self:
        """The result for a start in this regime, or for a `FactorModel` at this value. It takes no further solve.

        Parameters
        ----------
        regime : str
            Its name.

        Returns
        -------
        Curve or Surface
            As this result is.

        Examples
        --------
        >>> import ruinfd as rf
        >>> up, down = rf.JumpDiffusion(drift=2), rf.JumpDiffusion(drift=-1)
        >>> model = rf.RegimeSwitching(regimes={"up": up, "down": down}, rates=[[-1, 1], [1, -1]])
        >>> psi = rf.ruin_probability(model)
        >>> print(f"{psi.given('up')(0):.4f} {psi.given('down')(0):.4f}")
        0.5000 1.0000
        """
        if self._starts:
            start = number("the factor's start", regime, at_least=self._starts.lowest)
            note = "the tolerance holds for the model's own start, and the error says how far it does for this one"
            info = replace(self._info, quantity=f"{self._info.quantity}, from {start:g}", note=note)
            return type(self)(self._starts.given(start), info)
        if str(regime) not in self._regimes:
            known = f"the regimes are {self.regimes}" if self._regimes else "this result has no regimes"
            if not self._regimes and "FactorModel" in self._info.model:
                known = "for another start of this factor, solve again with start="
            raise ValueError(f"there is no regime {regime!r:.60}: {known}")
        info = replace(self._info, quantity=f"{self._info.quantity}, from {regime}")
        return type(self)(self._regimes[str(regime)], info)

    def _write_functions(self, group: "Group", write: Callable[["Group", Any], None]) -> None:
        write(group.create_group("interpolant"), self._function)
        if self._regimes:
            write_array(regimes := group.create_group("regimes"), "names", self.regimes)
            for k, function in enumerate(self._regimes.values()):
                write(regimes.create_group(str(k)), function)
        if self._starts:
            write_starts(group.create_group("starts"), self._starts, write)

    @classmethod
    def _read_functions(cls, group: "Group", info: Info, read: Callable[["Group"], Any]) -> Self:
        regimes = {}
        if group.get("regimes", getlink=True) is not None:
            names = read_texts(stored := member(group, "regimes"), "names")
            regimes = {str(name): read(member(stored, str(k))) for k, name in enumerate(names)}
        starts = None if group.get("starts", getlink=True) is None else read_starts(member(group, "starts"), read)
        return cls(read(member(group, "interpolant")), info, regimes, starts)

    @property
    def info(self) -> Info:
        """The model's description, the tolerances, the method and the grid.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> psi.info.quantity
        'probability of ruin'
        """
        return self._info

    @property
    def ruin_level(self) -> float:
        """The surplus below which the insurer is ruined.

        Examples
        --------
        >>> import ruinfd as rf
        >>> model = rf.RiskModel(premium=1.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
        >>> psi = rf.ruin_probability(model)
        >>> psi.ruin_level
        0.0
        """
        return self._info.ruin_level

    def _distance(self, u: Any) -> Array:
        return np.asarray(number_array("u", u) - self._info.ruin_level)

    def _finished(self, values: Array, u: Any) -> Any:
        """Return the values with what a start above a barrier pays out at once, and a probability within [0, 1]."""
        if self._info.payout:
            values = values + self._info.payout * np.maximum(number_array("u", u) - self._info.barrier, 0.0)
        return (values.clip(0.0, 1.0) if self._info.kind in ("ruin", "chance") else values)[()]

    def _check_defined(self, x: Array) -> None:
        if self._info.kind == "penalty" and x.size and x.min() < 0:
            raise ValueError(f"u must be at least the ruin level {self.ruin_level:g}: below it a penalty is undefined")

    def _attrs(self) -> dict[str, Any]:
        """What a table keeps of `info`: text and floats, which netCDF can hold."""
        names = "quantity", "model", "method", "ruin_level", "rtol", "atol", "earliest", "note"
        return {name: value for name in names if (value := getattr(self._info, name)) is not None}

    def _tolerance(self) -> str:
        info = self._info
        tolerance = "fixed grid" if info.rtol is None else f"rtol {info.rtol:g}, atol {info.atol:g}"
        return tolerance + (f" from t = {info.earliest:g} on" if info.earliest else "")

    def _notes(self) -> list[str]:
        return [f"{self._info.model}; {self._tolerance()}", self._info.note]

    def _summary(self, kind: str) -> str:
        info, tolerance = self._info, self._tolerance()
        return f"<{kind}: {info.quantity} of {info.model}; {tolerance}{'; ' + info.note if info.note else ''}>"


def least_distance(function: Callable[[Array], Array], samples: Array, p: Array) -> Array:
    """The least x ≥ 0 from which a falling `function` is at most p; infinite if it is not by the last sample."""
    # The running maximum from the right is monotone even where rounding makes the function waver.
    envelope = np.maximum.accumulate(function(samples)[::-1])
    first = samples.size - envelope.searchsorted(p, side="right")
    low, high = samples[np.clip(first - 1, 0, None)], samples[np.clip(first, None, samples.size - 1)]
    bits = max(1, int(np.log2(_POINTS_A_CALL / max(p.size, 1))))
    inside, rows = np.arange(2**bits + 1) / 2**bits, np.arange(p.size)
    for _ in range(-(-_BITS // bits)):
        x = low[:, None] + (high - low)[:, None] * inside
        x[:, -1] = high
        is_above = function(x[:, 1:-1].ravel()).reshape(p.size, inside.size - 2) > p[:, None]
        last = (is_above * np.arange(1, inside.size - 1)).max(axis=1)
        low, high = x[rows, last], x[rows, last + 1]
        if not (np.nextafter(low, np.inf) < high).any():
            break
    return np.where(first == samples.size, np.inf, high)


def kind_of(result: Storable) -> str:
    """The name under which its class was declared."""
    return result._kind


def rows_of(result: Storable) -> tuple[list[str], list[Any]] | None:
    """The header and the rows of its table, if it has one."""
    return result._rows() if hasattr(result, "_rows") else None


def function_of(result: Result) -> Any:
    """Return the interpolant behind a curve or a surface."""
    return result._function


def with_info(result: Result, info: Info) -> Any:
    """Return the same numbers with another `Info`."""
    return type(result)(result._function, info, result._regimes, result._starts)


def info_on(info: Info, function: Piecewise) -> Info:
    """Return the `Info` with the grid of a curve."""
    return info._on(function)
