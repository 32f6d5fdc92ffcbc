"""The input transformations of a Gaussian process. Each gives one view of the points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from riskfield.core.arrays import Array
from riskfield.problem.space import Space
from riskfield.surrogates.gp.gains import Gains

Views: TypeAlias = Sequence[Array]  # the same points (m, D) in each system of coordinates

_WORD_APART = 1.5  # in σ, along the coordinate of each word


@dataclass(frozen=True)
class Coordinates:
    """Alternative transformations of a Gaussian process's inputs. Each is called a view.

    The first standardises the factors. If some are bounded only below, a second takes their
    logarithms. With `gains`, a last one scales the factors by the design variables.

    A factor that takes one of three or more words gets a column for each word. The conditions and
    design variables follow the factors, and are kept as they are.
    """

    floors: Array  # NaN for a factor that keeps its scale in the second view
    knees: Array  # distance from the floor below which the logarithm goes on as a line
    words: tuple[tuple[int, int], ...]  # the column of each such factor, and its number of words
    centres: tuple[Array, ...] = ()
    scales: tuple[Array, ...] = ()
    gains: Gains | None = None

    @classmethod
    def of(cls, space: Space, x: Array) -> "Coordinates":
        """The input transformations for the factors of `space`, centred on the runs x.

        A row of x holds the factors, and then the conditions and design variables.
        """
        low, high = np.array([marginal.support() for marginal in space.marginals]).T
        floors = np.where(np.isfinite(low) & np.isinf(high), low, np.nan)
        landmarks = np.array(
            [marginal.at_score(np.array([-7.0, -1, 1])) for marginal in space.marginals]
        ).T
        knees = np.maximum(landmarks[0] - floors, 1e-3 * (landmarks[1] - floors))
        counts = enumerate(len(getattr(marginal, "words", ())) for marginal in space.marginals)
        plain = cls(floors, knees, tuple((column, count) for column, count in counts if count > 2))
        views, marks = plain.raw(x[:, : space.size]), plain.raw(landmarks[1:])
        widths = [np.array([marginal.width() for marginal in space.marginals])]
        widths += [np.where(np.isnan(floors), widths[0], np.ptp(m, axis=0) / 2) for m in marks[1:]]
        # The priors are in units of the factors' spreads, unless the runs range far wider.
        scales = [np.maximum(w, v.std(axis=0) / 3) for w, v in zip(widths, views, strict=True)]
        return replace(
            plain, centres=tuple(np.median(v, axis=0) for v in views), scales=tuple(scales)
        )

    @property
    def factors(self) -> int:
        return len(self.floors)

    def first(self, x: Array) -> Array:
        """The points x with their factors standardised, under the first of the transformations."""
        return self(x)[0]

    def raw(self, x: Array) -> list[Array]:
        """A list of the factors x under each transformation, before they are standardised.

        The first is x itself. If some factors are bounded only below, a second has their
        logarithms.
        """
        logged = np.isfinite(self.floors)
        if not logged.any():
            return [x]
        above, knees = x[:, logged] - self.floors[logged], self.knees[logged]
        view = x.copy()
        view[:, logged] = np.log(np.maximum(above / knees, 1)) + np.minimum(above / knees, 1)
        return [x, view]

    def with_gains(self, x: Array, y: Array, variables: int) -> "Coordinates":
        """These input transformations, and one in which design variables scale the factors.

        The scaling is fitted to the runs x and y, and is left out if they are too few. The last
        `variables` columns of x are design variables.
        """
        factors = len(self.floors) - len(self.words)
        return replace(self, gains=Gains.of(self(x)[-1], y, factors, variables))

    def last(self) -> "Coordinates":
        """These input transformations, cut down to the last way of standardising the factors.

        That one takes the logarithm of any factor that is bounded only below.
        """
        return replace(self, centres=self.centres[-1:], scales=self.scales[-1:])

    def __call__(self, x: Array) -> Views:
        size = len(self.floors)
        triples = zip(
            self.raw(x[:, :size])[-len(self.centres) :], self.centres, self.scales, strict=True
        )
        views = [(view - centre) / scale for view, centre, scale in triples]
        if not self.words and x.shape[1] == size:
            return views
        marks = [_WORD_APART * (x[:, [column]] == np.arange(count)) for column, count in self.words]
        worded = [column for column, _ in self.words]
        views = [np.hstack([np.delete(v, worded, axis=1), *marks, x[:, size:]]) for v in views]
        return [*views, self.gains(views[-1])] if self.gains else views
