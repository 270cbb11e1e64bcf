"""Keep all that least squares needs to know of references and targets, without the matrix.

Over a set of times t, the Gram matrix of the windows X(t, i) = x(t − lags[i]) is Toeplitz but for
one term at each edge of the set. So its first row and the windows at the edges give it exactly, in
memory that is linear in the lags, and FFTs apply it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from anc_stream.arrays import Array, ComplexArray
from anc_stream.dsp.powers import fft_size

_SIGNS = np.array([1.0, -1.0])[:, None, None]  # of the two edges of a stretch


def correlate(series: Array, history: Array, count: int) -> Array:
    """Return Σ series[a](t)·history[b](t − i) for i < `count`, as (a, b, count).

    `history` starts count − 1 earlier.
    """
    size = fft_size(history.shape[-1])
    past = fft.rfft(history, size)
    rows = [
        fft.irfft(past * row.conj(), size)[:, count - 1 :: -1] for row in fft.rfft(series, size)
    ]
    return np.array(rows)


def toeplitz_spectrum(first_row: Array, size: int) -> ComplexArray:
    """Return the spectrum that multiplies by a block-Toeplitz matrix, for `size` ≥ 2·lags − 1."""
    count = first_row.shape[-1]
    circular = np.zeros((*first_row.shape[:2], size))
    circular[..., :count] = first_row.swapaxes(0, 1)
    circular[..., size - count + 1 :] = first_row[..., :0:-1]
    return np.asarray(fft.rfft(circular))


@dataclass(frozen=True)
class Moments:
    lags: range  # a negative one looks ahead
    frames: int
    first_row: Array  # Σ X_a(t, 0)·X_b(t, i), as (references, references, lags)
    cross: Array  # Σ d_m(t)·X_b(t, i), as (microphones, references, lags)
    energy: Array  # Σ d_m(t)²
    # The windows just before each stretch and at its end, as (stretches, 2, references, lags)
    edges: Array

    @classmethod
    def of(cls, references: Array, targets: Array, lags: range) -> Moments:
        """Return the moments of one stretch. Both signals have time along their last axis.

        The references run from lags[-1] + 1 frames before the targets' first to lags[0] before
        their last.
        """
        count, frames = len(lags), targets.shape[-1]
        assert references.shape[-1] == frames + count
        both = correlate(np.vstack([references[:, count:], targets]), references[:, 1:], count)
        edges = np.array([[references[:, count - 1 :: -1], references[:, : -count - 1 : -1]]])
        energy = np.sum(targets**2, axis=-1)
        return cls(lags, frames, both[: len(references)], both[len(references) :], energy, edges)

    @classmethod
    def of_white_noise(cls, paths: Array, lags: range) -> Moments:
        """Return what independent white noises of unit power would give through `paths`."""
        references = paths.shape[1]
        first_row = np.zeros((references, references, len(lags)))
        first_row[..., 0] = np.eye(references)
        cross = np.pad(paths, ((0, 0), (0, 0), (-lags.start, lags.stop)))[..., : len(lags)]
        edges = np.zeros((0, 2, references, len(lags)))
        return cls(lags, 1, first_row, cross, np.sum(paths**2, axis=(1, 2)), edges)

    @classmethod
    def of_all(cls, parts: Sequence[Moments]) -> Moments:
        return cls(
            lags=parts[0].lags,
            frames=sum(part.frames for part in parts),
            first_row=np.sum([part.first_row for part in parts], axis=0),
            cross=np.sum([part.cross for part in parts], axis=0),
            energy=np.sum([part.energy for part in parts], axis=0),
            edges=np.concatenate([part.edges for part in parts]),
        )

    def followed_by(self, later: Moments) -> Moments:
        """Join the moments of two stretches that have no gap between them."""
        edges = np.array([[self.edges[0, 0], later.edges[0, 1]]])
        return replace(Moments.of_all([self, later]), edges=edges)

    def within(self, lags: range) -> Moments:
        skipped = lags.start - self.lags.start
        assert skipped >= 0
        assert lags.stop <= self.lags.stop
        kept = slice(skipped, skipped + len(lags))
        first_row = self.first_row[..., : len(lags)]
        if skipped and len(self.edges):
            size = fft_size(kept.stop)
            heads = fft.rfft(self.edges[..., :skipped], size).conj() * _SIGNS
            wholes = fft.rfft(self.edges[..., : kept.stop], size)
            moved = fft.irfft(np.einsum("esaf,esbf->abf", heads, wholes), size)
            first_row = first_row + moved[..., : len(lags)]
        cross, edges = self.cross[..., kept], self.edges[..., kept]
        return replace(self, lags=lags, first_row=first_row, cross=cross, edges=edges)

    def of_references(self, kept: Sequence[int]) -> Moments:
        return replace(
            self,
            first_row=self.first_row[np.ix_(kept, kept)],
            cross=self.cross[:, kept],
            edges=self.edges[:, :, kept],
        )

    def of_microphone(self, index: int) -> Moments:
        return replace(self, cross=self.cross[[index]], energy=self.energy[[index]])


class RunningMoments:
    """This keeps the moments of a stream that starts from silence. Time is the last axis."""

    def __init__(self, references: int, lags: int) -> None:
        self.moments: Moments | None = None
        self._past = np.zeros((references, lags))

    def add(self, references: Array, targets: Array) -> None:
        history, lags = np.hstack([self._past, references]), self._past.shape[1]
        self._past = history[:, -lags:]
        moments = Moments.of(history, targets, range(lags))
        self.moments = self.moments.followed_by(moments) if self.moments else moments


class Gram:
    """A `Gram` multiplies responses from the references to each microphone by the Gram matrix."""

    def __init__(self, moments: Moments) -> None:
        self._moments, count = moments, len(moments.lags)
        self.size = size = fft_size(2 * count - 1)
        self._toeplitz = toeplitz_spectrum(moments.first_row, size)
        edges = fft.rfft(moments.edges, size)
        self._edges = edges.reshape(-1, *edges.shape[2:]).conj()
        self._signed_edges = (edges * _SIGNS).reshape(self._edges.shape)

    def times(self, responses: ComplexArray) -> ComplexArray:
        """Multiply spectra of (microphones, references, bins).

        Past the lags, that means nothing.
        """
        product: ComplexArray = np.einsum("abf,mbf->maf", self._toeplitz, responses)
        for total, response in zip(product, responses, strict=True):
            overlaps = fft.irfft(np.einsum("ebf,bf->ef", self._edges, response), self.size)
            overlaps[:, 0] = overlaps[:, len(self._moments.lags) :] = 0
            total += np.einsum("eaf,ef->af", self._signed_edges, fft.rfft(overlaps))
        return product

    def energy_left(self, responses: Array) -> Array:
        """Return Σ (d − Σ responses ∗ x)², for each microphone."""
        product = fft.irfft(self.times(fft.rfft(responses, self.size)), self.size)
        pull = product[..., : responses.shape[-1]] - 2 * self._moments.cross
        left: Array = self._moments.energy + np.sum(responses * pull, axis=(1, 2))
        return np.maximum(left, 0)
