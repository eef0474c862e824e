"""The trainable tail network. `inference.py` runs the same equations without torch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from rephase.dsp.arrays import Array
from rephase.dsp.simd import WIDE
from rephase.errors import InputError, check_integer
from rephase.networks.conv.block import block
from rephase.networks.conv.examples import recording_weights
from rephase.networks.corpus import Corpus
from rephase.networks.soap import Soap
from rephase.networks.tail.examples import N_FFT, N_PAST, draw_excerpt
from rephase.networks.tail.features import OpenFrame, Windows, power, with_real_ends
from rephase.networks.tail.layout import CORRECTION_GAIN, CORRECTIONS, N_GUIDES, N_HOPS, SOFTNESS, layer_shapes
from rephase.networks.tail.losses import Decision, phase_losses, sound_loss
from rephase.networks.training import Batch, Network

Streams = dict[str, Tensor]  # the arrays of `draw_excerpt`, and the `decided` frames (streams, N_PAST, frequency)
_LOSS_WEIGHTS = {"sound": 3.0, "phase": 1.0, "likelihood": 0.5}
_LEVEL_POWER = 0.4  # as the losses grow with the level
_TYPICAL_HOP = 256
_WEIGHT_DECAY = 0.01


class TailNet(Network):
    """Decides a frame at half overlap from its magnitude and the frames decided before, and learns from its own.

    A batch is `batch_size` excerpts of `n_frames`, which start as streams. Each step decides one frame of each running
    stream, so `batch_size * n_frames` run at once. No gradient flows into earlier frames. A validation batch runs
    from start to end.
    """

    kind = "tail"
    has_complex_loss = True
    stft = None

    def __init__(
        self,
        channels: int = 48,
        stages: Sequence[Sequence[int]] = ((1, 2, 4, 1), (1, 3, 8), (1, 2, 1)),
        n_frames: int = 48,
        batch_size: int = 1,
        shares: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        if check_integer("channels", channels, WIDE) % WIDE:
            raise InputError(f"channels must be a multiple of {WIDE}, not {channels}.")
        self.stages = [[check_integer("A dilation", dilation, 1) for dilation in stage] for stage in stages]
        check_integer("The number of stages", len(self.stages), 1)
        self.n_frames, self.shares = check_integer("n_frames", n_frames, 1), dict(shares or {})
        self.batch_size = check_integer("batch_size", batch_size, 1)
        self.architecture = {"channels": channels, "stages": self.stages}
        scales = {"fixed": 0.2, "fixed_bias": 0.1, "input": 0.12, "depthwise": 0.58, "hidden_bias": 0.1}
        scales |= {"hidden": (2 / channels) ** 0.5, "mix": 0.3 * channels**-0.5, "output": 0.01}
        layers = {
            name: scales.get(name, 0) * torch.randn(shape) for name, shape in layer_shapes(channels, stages).items()
        }
        # A stage begins by keeping its candidate.
        layers["output_bias"][:, 2 * N_GUIDES - 2 : 2 * N_GUIDES + 4 : 2] = 0.4
        # SOAP gives each entry of the second axis its own covariances.
        self.layers = nn.ParameterDict({name: values[None] for name, values in layers.items()})
        self._streams: Streams = {}
        self._odds: dict[Corpus, Array] = {}

    def forward(self, frame: OpenFrame) -> Decision:
        """Improve a candidate for the frame's phase in each stage, and then correct its spectrum.

        A stage looks at the candidate, and weighs the bases into a pull for each bin and an edge for each hop. Least
        squares turns those into the next candidate. The hidden state runs through all stages.
        """
        layers = {name: values.squeeze(0).unbind() for name, values in self.layers.items()}
        state = frame.inputs @ layers["fixed"][0] + layers["fixed_bias"][0]
        blocks = zip(*(layers[name] for name in ("depthwise", "hidden", "hidden_bias", "mix")), strict=True)
        heads = zip(layers["input"], layers["output"], layers["output_bias"], self.stages, strict=True)
        (inputs, bases), vectors, candidates = frame.look_at(frame.start), [], []
        for first, last, bias, dilations in heads:
            state = state + inputs @ first
            for dilation, (taps, hidden, hidden_bias, mix) in zip(dilations, blocks, strict=False):
                # The streams take the place of frames, and the filter has no taps along them.
                state = block(state, pad(taps.T[:, None], (0, 0, 1, 1)), hidden.T, hidden_bias, mix.T, (1, dilation))
            guides, own, constant = (_as_complex(state @ last + bias) * bases).split([N_GUIDES, N_HOPS, N_HOPS], -1)
            summed = torch.cat([guides.sum(-1, keepdim=True), own + constant], -1)
            vectors.append(summed * (1 + power(summed)).sqrt())  # so that high concentrations are easy to reach
            fit = least_squares(vectors[-1] * frame.weights)
            candidates.append(fit * (power(fit) + SOFTNESS).rsqrt())
            inputs, bases = frame.look_at(fit.detach().sgn())
        gains = _as_complex(state @ layers["correction"][0]) * CORRECTION_GAIN
        terms = torch.stack([candidates[-1], *(bases[..., index] for index in CORRECTIONS)], -1)
        spectrum = (candidates[-1] + (gains * terms).sum(-1)) * frame.magnitude
        return Decision(with_real_ends(spectrum), torch.stack(vectors), torch.stack(candidates))

    def optimiser(self, lr: float) -> torch.optim.Optimizer:
        return Soap([{"params": list(self.parameters()), "stacked": True}], lr, _WEIGHT_DECAY)

    def batches_per_pass(self, corpus: Corpus) -> int:
        return max(1, int(corpus.lengths.sum()) // (_TYPICAL_HOP * self.n_frames * self.batch_size))

    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> Batch:
        if corpus not in self._odds:
            self._odds[corpus] = recording_weights(corpus, self.shares)
        excerpts = [draw_excerpt(corpus, self._odds[corpus], self.n_frames, rng) for _ in range(self.batch_size)]
        return {name: np.stack([excerpt[name] for excerpt in excerpts]) for name in excerpts[0]}

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        streams = batch | {"decided": torch.zeros_like(batch["truth"][:, :N_PAST])}
        if self.training:
            for name, running in self._streams.items():
                unfinished = running[: (self.n_frames - 1) * self.batch_size]
                streams[name] = torch.cat([streams[name], unfinished.to(streams[name].device)])
            self._streams, terms = streams, self._advance(streams)
        else:
            terms = torch.stack([self._advance(streams) for _ in range(self.n_frames)]).mean(0)
        named = dict(zip(_LOSS_WEIGHTS, terms, strict=True))
        return {"loss": torch.stack([weight * named[name] for name, weight in _LOSS_WEIGHTS.items()]).sum(), **named}

    def _advance(self, streams: Streams) -> Tensor:
        """Decide each stream's next frame, move the streams on, and return the mean of each loss."""
        truth, windows = streams["truth"][:, : N_PAST + 2], Windows(N_FFT, streams["power"])
        frame = OpenFrame(truth[:, -4:].abs(), streams["decided"][:, -2:], windows, streams["sees_ahead"])
        decision = self(frame)
        spectra = torch.cat([streams["decided"], decision.spectrum[:, None]], 1)
        streams["decided"], streams["truth"] = spectra[:, 1:].detach(), streams["truth"].roll(-1, 1)
        sound = sound_loss(spectra, truth[:, :-1], windows)
        terms = torch.stack([sound, *phase_losses(decision, frame, truth[:, -3:-1], windows)])
        return (terms * streams["level"] ** _LEVEL_POWER).mean(1)

    def get_extra_state(self) -> Streams:
        """A checkpoint holds the running streams, so that a resumed training goes on as if it had not stopped."""
        return self._streams

    def set_extra_state(self, state: Streams) -> None:
        self._streams = state


def _as_complex(pairs: Tensor) -> Tensor:
    return torch.view_as_complex(pairs.float().unflatten(-1, (-1, 2)))


def least_squares(edges: Tensor) -> Tensor:
    """Return the complex values (streams, frequency) that best fit `edges` (streams, frequency, 1 + hops).

    The first edge pulls its bin toward its angle. Each other wants its angle between the bin and the one that many hops
    above, and is zero if there is none. Their lengths are the weights.
    """
    return _LeastSquares.apply(edges)  # type: ignore[no-any-return]


class _LeastSquares(torch.autograd.Function):
    """The matrix is Hermitian, so the gradient takes one more solution with the same factor."""

    @staticmethod
    def forward(ctx: Any, edges: Tensor) -> Tensor:
        lengths, matrix = edges.abs(), edges.new_zeros(*edges.shape[:2], edges.shape[1])
        diagonal = lengths.sum(-1)
        for hop in range(1, edges.shape[-1]):
            diagonal[:, hop:] += lengths[:, :-hop, hop]
            matrix.diagonal(-hop, 1, 2).copy_(-edges[:, :-hop, hop].conj())
        matrix.diagonal(0, 1, 2).copy_(diagonal * (1 + 2e-6) + 1e-30)  # keeps it positive in single precision
        ctx.edges, ctx.factor = edges, torch.linalg.cholesky_ex(matrix).L
        ctx.fit = _solved(ctx.factor, edges[..., 0])
        return ctx.fit.clone()  # type: ignore[no-any-return]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        of_pulls, n_hops = _solved(ctx.factor, gradients[0]), ctx.edges.shape[-1] - 1
        of_diagonal = -(of_pulls.conj() * ctx.fit).real
        fit_above, pulls_above, diagonal_above = (
            pad(values, (0, n_hops)).unfold(-1, n_hops, 1)[:, 1:] for values in (ctx.fit, of_pulls, of_diagonal)
        )
        of_hops = of_pulls[..., None] * fit_above.conj() + ctx.fit[..., None] * pulls_above.conj()
        of_lengths = of_diagonal[..., None] + pad(diagonal_above, (1, 0))
        return torch.cat([of_pulls[..., None], of_hops], -1) + of_lengths * ctx.edges.sgn()


def _solved(factor: Tensor, values: Tensor) -> Tensor:
    halfway = torch.linalg.solve_triangular(factor, values[..., None], upper=False)
    return torch.linalg.solve_triangular(factor.mH, halfway, upper=True)[..., 0]  # type: ignore[no-any-return]
