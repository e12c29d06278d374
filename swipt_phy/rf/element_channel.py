"""The array's channel in general: each element has paths of its own, and H[m, a, e, f] is held in full.

`array_channel.py` says what each method returns.
"""

import functools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from swipt_phy.base.arrays import Complexes, Floats, Ints, Samples, abs_squared
from swipt_phy.base.errors import InputError
from swipt_phy.dsp.frame import FrameLayout
from swipt_phy.rf.amplifying import Amplify, amplify_grid
from swipt_phy.rf.array_channel import ALL_MOBILES, ArrayChannel, Beamformed, Radiated, Radiator
from swipt_phy.rf.beams import ArrayBeams, Precoder, Resample, precode

_MOST_CROSS_GAINS = 2**24  # beams times mobiles times sub-channels
_LEAST_DIVISOR = 1e-300  # keeps 0 / 0 at 0, for a mobile that no path reaches
_ROUNDING_LEVEL = 1e-9  # a singular value this far below the largest is no direction
_PHASE_PASSES = 8  # that bring the sites in phase; one antenna at one frequency needs none


@dataclass(frozen=True, eq=False)
class ElementChannel(ArrayChannel):
    paths: Complexes  # H, (n_mobiles, n_antennas, n_elements, n_frequencies)
    beam_frequencies: Ints  # that each sub-channel's best beam is to suit, (n_subchannels, n)
    subchannel_of: Ints  # whose beam each frequency takes, (n_frequencies,)
    n_sites: int = 1

    @classmethod
    def to_one_antenna(cls, gains: Samples) -> "ElementChannel":
        """Return the channel with these gains, (n_elements, n_frequencies), as one wide sub-channel."""
        indices = np.arange(gains.shape[1])
        return cls(gains[None, None].astype(np.complex128), indices[None], np.zeros_like(indices))

    @property
    def n_elements(self) -> int:
        return int(self.paths.shape[2])

    @functools.cached_property
    def best_paths(self) -> Complexes:
        return np.asarray(np.einsum("maef,mfe->maf", self.paths, self._best_beams[:, self.subchannel_of]))

    def best_beams(self, mobiles: Ints, subchannels: Ints) -> Complexes:
        return self._best_beams[mobiles, subchannels]

    def amplitudes(self, indices: Ints, mobiles: slice = ALL_MOBILES) -> Complexes:
        return self.paths[mobiles][..., indices]

    def received(
        self, antenna_weights: Complexes, frequencies: Ints, subchannels: Ints, beams: Complexes
    ) -> Complexes:
        rows = np.einsum("mak,maekn->mken", antenna_weights, self.paths[..., frequencies])
        draw_beams = beams.reshape(-1, subchannels.size, self.n_elements)
        draw_rows = rows.reshape(len(draw_beams), -1, *rows.shape[1:])
        # One mobile at a time: all at once would take gigabytes where many streams share a sub-channel.
        by_mobile = [
            np.einsum("dsen,dse->dsn", mobile_rows[:, subchannels], draw_beams)
            for mobile_rows in draw_rows.swapaxes(0, 1)
        ]
        return np.stack(by_mobile, axis=1).reshape(len(rows), subchannels.size, -1)

    def cross_gains(self, antenna_weights: Complexes, frequencies: Ints, own_gains: Floats) -> Floats:
        n_mobiles, n_subchannels = own_gains.shape
        if n_mobiles * own_gains.size > _MOST_CROSS_GAINS:
            raise InputError(
                "channel.subchannels: the planner tries every mobile's beam on every sub-channel, and there "
                "are too many of those pairs; use fewer sub-channels or mobiles"
            )
        subchannels = np.arange(n_subchannels)
        gains = []
        for target in range(n_mobiles):
            beams = self.best_beams(np.full(n_subchannels, target), subchannels)
            gains.append(
                abs_squared(self.received(antenna_weights, frequencies, subchannels, beams)).mean(axis=2)
            )
        return np.asarray(np.array(gains) / np.maximum(own_gains, _LEAST_DIVISOR))

    def covariance_factors(self, antenna_weights: Complexes, frequencies: Ints) -> Complexes:
        """With the row h_n on each of N subcarriers, the mean gain is Σ |h_n w|² / N.

        That is ‖B w‖², where B has the rows h_n / √N. With its singular value decomposition B = U S Vᴴ, the
        matrix S Vᴴ gives the same in the fewest rows.
        """
        factors = []
        for mobile in range(len(self.paths)):
            rows = self.combiner_rows(mobile, antenna_weights, frequencies).mT / np.sqrt(frequencies.shape[1])
            _, singular_values, unit_rows = np.linalg.svd(rows, full_matrices=False)
            rank = rank_of(singular_values)
            factors.append(singular_values[:, :rank, None] * unit_rows[:, :rank])
        n_rows = max(factor.shape[1] for factor in factors)
        return np.array([with_zero_rows(factor, n_rows) for factor in factors])

    def most_rows(self, n_subcarriers: int) -> int:
        return n_subcarriers

    def on_bins(self, layout: FrameLayout) -> "ElementChannel":
        subchannel_of = layout.subchannel_of_bins
        on_bins = ElementChannel(
            self.paths[..., subchannel_of], layout.tone_subcarriers[:, None], subchannel_of, self.n_sites
        )
        vars(on_bins)["_best_beams"] = self._best_beams  # they are the same, and need not be found again
        return on_bins

    def beamform(
        self,
        layout: FrameLayout,
        steered: ArrayBeams,
        targets: Ints,
        subchannels: Ints,
        given_weights: Complexes | None,
    ) -> Beamformed:
        """Each sub-channel's beam is folded into its bins, and `steered` is that of a single element."""
        precoder = Precoder(
            weights=self.best_beams(targets, subchannels) if given_weights is None else given_weights,
            beam_of_subchannels=np.arange(layout.n_subchannels),
            subchannel_of_bins=layout.subchannel_of_bins,
            is_steered=False,
        )
        return Beamformed(self.beam_gains(precoder), steered, targets, precoder)

    def has_one_envelope(self, precoder: Precoder) -> bool:
        return self.n_elements == 1

    @property
    def common_paths(self) -> Complexes:
        n_mobiles, n_antennas, _, n_frequencies = self.paths.shape
        return np.ones((n_mobiles, n_antennas, n_frequencies), np.complex128)

    def element_paths(self, antenna_weights: Complexes) -> Complexes:
        return np.asarray(np.einsum("maf,maef->mef", antenna_weights, self.paths))

    def common_gains(self, antenna_weights: Complexes) -> Complexes:
        return np.ones(1, np.complex128)

    def element_gains(self, mobile: int, antenna_weights: Complexes) -> Complexes:
        return np.asarray(np.einsum("af,aef->ef", antenna_weights[mobile], self.paths[mobile]))

    def beam_gains(self, precoder: Precoder) -> Complexes:
        return np.asarray(np.einsum("maef,fe->maf", self.paths, precoder.weights[precoder.beam_of_bins]))

    def propagate(self, element_grids: Iterable[Samples]) -> list[Samples]:
        terms = (
            self.paths[:, :, element, None].astype(np.complex64) * grid
            for element, grid in zip(range(self.n_elements), element_grids, strict=True)
        )
        arrivals = np.ascontiguousarray(next(terms))
        for term in terms:
            arrivals += term
        return list(arrivals)

    def radiator(
        self, precoders: Sequence[Precoder], amplifier: Amplify | None, site_powers_w: Floats
    ) -> Radiator:
        return functools.partial(self._radiate_layers, precoders, amplifier, site_powers_w)

    def toward(self, mobile: int, antenna_weights: Complexes, resample: Resample) -> "ElementChannel":
        return ElementChannel.to_one_antenna(resample(self.element_gains(mobile, antenna_weights)))

    def radiate(
        self, element_grids: Iterable[Samples], amplifier: Amplify | None, site_powers_w: Floats | float
    ) -> Radiated:
        """Return Σ_e H PA(x_e), with one element's grid x_e in memory at a time."""
        site_elements = self.n_elements // self.n_sites
        mean_inputs_w = np.atleast_1d(site_powers_w) / site_elements
        element_powers_w: list[list[Floats]] = [[] for _ in range(self.n_sites)]

        def amplified() -> Iterator[Samples]:
            for element, grid in enumerate(element_grids):
                site = element // site_elements
                # A silent site has no level for which to set its amplifiers.
                site_amplifier = amplifier if mean_inputs_w[site] > 0 else None
                output, powers_w = amplify_grid(grid, site_amplifier, float(mean_inputs_w[site]))
                element_powers_w[site].append(powers_w)
                yield output

        arrivals = self.propagate(amplified())
        return Radiated(
            arrivals, np.array([functools.reduce(np.add, of_site) for of_site in element_powers_w])
        )

    def _radiate_layers(
        self,
        precoders: Sequence[Precoder],
        amplifier: Amplify | None,
        site_powers_w: Floats,
        grids: Sequence[Samples],
    ) -> Radiated:
        return self.radiate(precode(grids, precoders), amplifier, site_powers_w)

    @functools.cached_property
    def _best_beams(self) -> Complexes:
        """The w that maximises Σ_a Σ_f |Σ_e H w_e|², (n_mobiles, n_subchannels, n_elements).

        It is the first right singular vector of the matrix with a row for each antenna and frequency. With
        one antenna on a flat sub-channel, that is maximum-ratio transmission. Several sites each form such a
        beam of their own.
        """
        n_mobiles = len(self.paths)
        n_subchannels, n_frequencies = self.beam_frequencies.shape
        if self.n_elements == 1:
            return np.ones((n_mobiles, n_subchannels, 1), np.complex128)
        # (n_mobiles, n_subchannels, n_antennas, n_frequencies, n_elements)
        by_subchannel = self.paths[..., self.beam_frequencies].transpose(0, 3, 1, 4, 2)
        rows = by_subchannel.reshape(n_mobiles, n_subchannels, -1, self.n_elements)
        beams = _strongest_beams(rows) if self.n_sites == 1 else _joint_beams(rows, self.n_sites)
        # A beam's phase is free: the first antenna's mean gain is made real, so that tones arrive in phase.
        first_antenna_sums = np.einsum("mkne,mke->mk", rows[:, :, :n_frequencies], beams)
        return np.asarray(beams * np.exp(-1j * np.angle(first_antenna_sums))[..., None])


def _strongest_beams(rows: Complexes) -> Complexes:
    """Return the first right singular vectors. (..., n_rows, n_elements) -> (..., n_elements)."""
    return np.asarray(np.linalg.svd(rows, full_matrices=False).Vh[..., 0, :].conj())


def _joint_beams(rows: Complexes, n_sites: int) -> Complexes:
    """Return beams in which each site has the same power, its own strongest beam, and the best phase.

    The columns of Y are what the sites' beams bring to the rows, and the phasors p are to maximise ‖Y p‖.
    They start as the phases of Y's first right singular vector, which are the best for one row or two sites.
    Each pass then takes the phases of Yᴴ Y p, which never lowers ‖Y p‖.
    """
    # (..., n_sites, n_rows, n_elements of a site)
    site_rows = rows.reshape(*rows.shape[:-1], n_sites, -1).swapaxes(-2, -3)
    site_beams = _strongest_beams(site_rows)
    # A site with no path to the mobile spreads its power evenly.
    site_beams[~site_rows.any(axis=(-2, -1))] = site_rows.shape[-1] ** -0.5
    arrivals = np.einsum("...sne,...se->...ns", site_rows, site_beams)
    phasors = np.exp(1j * np.angle(_strongest_beams(arrivals)))
    for _ in range(_PHASE_PASSES):
        sums = np.einsum("...ns,...s->...n", arrivals, phasors)
        phasors = np.exp(1j * np.angle(np.einsum("...ns,...n->...s", arrivals.conj(), sums)))
    beams = site_beams * phasors[..., None] / np.sqrt(n_sites)
    return np.asarray(beams.reshape(*rows.shape[:-2], -1))


def rank_of(singular_values: Floats) -> int:
    """Return the highest rank of the matrices with these singular values on the last axis; at least 1."""
    ranks = (singular_values > _ROUNDING_LEVEL * singular_values[..., :1]).sum(axis=-1)
    return max(int(ranks.max()), 1)


def with_zero_rows(matrices: Complexes, n_rows: int) -> Complexes:
    """Append rows of zeros. (..., fewer rows, n_columns) -> (..., n_rows, n_columns)."""
    padding = [(0, 0)] * matrices.ndim
    padding[-2] = (0, n_rows - matrices.shape[-2])
    return np.pad(matrices, padding)
