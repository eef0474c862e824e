"""The trainable tail network. `inference.py` runs the same stages without torch."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rephase.dsp.arrays import Array
from rephase.dsp.simd import WIDE
from rephase.errors import InputError, check_integer
from rephase.networks.conv.block import block
from rephase.networks.conv.examples import recording_weights
from rephase.networks.corpus import Corpus
from rephase.networks.soap import Soap
from rephase.networks.tail import kernels
from rephase.networks.tail.examples import N_FFT, N_PAST, draw_excerpt
from rephase.networks.tail.features import N_GUIDES, OpenFrame, direction
from rephase.networks.tail.losses import phase_losses, sound_loss
from rephase.networks.tail.stages import SUMS, Decision, decide, layer_shapes
from rephase.networks.tail.windows import Windows
from rephase.networks.training import Batch, Network

Streams = dict[str, Tensor]  # the arrays of `draw_excerpt`, and the `decided` frames (streams, N_PAST, frequency)
_LOSS_WEIGHTS = {"sound": 3.0, "phase": 1.0, "likelihood": 0.5}
_LEVEL_POWER = 0.4  # as the losses grow with the level
_TYPICAL_HOP = 256
_WEIGHT_DECAY = 0.01


class TailNet(Network):
    """Decides a frame at half overlap from its magnitude and the frames decided before, and learns from its own.

    Training keeps `n_streams` streams running. Each step decides one frame of each, and a batch is the excerpt that
    replaces the oldest. No gradient flows into earlier frames. A validation batch is one stream from start to end.
    """

    kind = "tail"
    has_complex_loss = True
    stft = None

    def __init__(
        self,
        channels: int = 48,
        stages: Sequence[Sequence[int]] = ((1, 2, 4, 1), (1, 3, 8), (1, 2, 1)),
        n_streams: int = 48,
        shares: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        if check_integer("channels", channels, WIDE) % WIDE:
            raise InputError(f"channels must be a multiple of {WIDE}, not {channels}.")
        self.stages = [[check_integer("A dilation", dilation, 1) for dilation in stage] for stage in stages]
        check_integer("The number of stages", len(self.stages), 1)
        self.n_streams, self.shares = check_integer("n_streams", n_streams, 1), dict(shares or {})
        self.architecture = {"channels": channels, "stages": self.stages}
        scales = {"fixed": 0.2, "fixed_bias": 0.1, "input": 0.12, "depthwise": 0.58, "hidden_bias": 0.1}
        scales |= {"hidden": (2 / channels) ** 0.5, "mix": 0.3 * channels**-0.5, "output": 0.01}
        layers = {
            name: scales.get(name, 0) * torch.randn(shape) for name, shape in layer_shapes(channels, stages).items()
        }
        layers["output_bias"][:, 2 * N_GUIDES - 2 : 2 * N_GUIDES + 4 : 2] = (
            0.4  # a stage begins by keeping its candidate
        )
        # SOAP gives each entry of the second axis its own covariances.
        self.layers = nn.ParameterDict({name: values[None] for name, values in layers.items()})
        self._streams: Streams = {}
        self._odds: dict[Corpus, Array] = {}

    def forward(self, frame: OpenFrame) -> Decision:
        layers = {name: values[0] for name, values in self.layers.items()}
        return decide(frame, layers, self.stages, _Torch(layers["fixed"].device))

    def optimiser(self, lr: float) -> torch.optim.Optimizer:
        return Soap([{"params": list(self.parameters()), "stacked": True}], lr, _WEIGHT_DECAY)

    def batches_per_pass(self, corpus: Corpus) -> int:
        return max(1, int(corpus.lengths.sum()) // (_TYPICAL_HOP * self.n_streams))

    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> Batch:
        if corpus not in self._odds:
            self._odds[corpus] = recording_weights(corpus, self.shares)
        return draw_excerpt(corpus, self._odds[corpus], self.n_streams, rng)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        streams = {name: values.cpu() for name, values in batch.items()}
        streams["decided"] = torch.zeros_like(streams["truth"][:, :N_PAST])
        if self.training:
            for name, running in self._streams.items():
                streams[name] = torch.cat([streams[name], running[: self.n_streams - 1].cpu()])
            self._streams, terms = streams, self._advance(streams)
        else:
            terms = torch.stack([self._advance(streams) for _ in range(self.n_streams)]).mean(0)
        total = terms @ terms.new_tensor(list(_LOSS_WEIGHTS.values()))
        return {"loss": total, **dict(zip(_LOSS_WEIGHTS, terms, strict=True))}

    def _advance(self, streams: Streams) -> Tensor:
        """Decide each stream's next frame, move the streams on, and return the mean of each loss."""
        truth, decided = streams["truth"][:, : N_PAST + 2], streams["decided"]
        windows, device = Windows(N_FFT, streams["power"].numpy()), self.layers["fixed"].device
        frame = OpenFrame(
            np.abs(truth[:, -4:].numpy()), decided[:, -2:].numpy(), windows, streams["sees_ahead"].numpy()
        )
        decision = self(frame)
        spectra = torch.cat([decided.to(device), decision.spectrum[:, None]], dim=1)
        streams["decided"], streams["truth"] = spectra[:, 1:].detach().cpu(), streams["truth"].roll(-1, 1)
        streams["decided"].imag[..., [0, -1]] = 0
        sound = sound_loss(spectra, truth[:, :-1].to(device), windows)
        terms = torch.stack([sound, *phase_losses(decision, frame, truth[:, -3:-1].numpy(), windows)])
        return (terms * streams["level"].to(device) ** _LEVEL_POWER).mean(1)

    def get_extra_state(self) -> Streams:
        """A checkpoint holds the running streams, so that a resumed training goes on as if it had not stopped."""
        return self._streams

    def set_extra_state(self, state: Streams) -> None:
        self._streams = state


class _Torch:
    """The `Operations` of training."""

    def __init__(self, device: torch.device) -> None:
        self._device = device

    def tensor(self, values: Array) -> Tensor:
        return torch.as_tensor(values, device=self._device)

    def array(self, values: Tensor) -> Array:
        return values.numpy(force=True)

    def as_complex(self, pairs: Tensor) -> Tensor:
        return torch.view_as_complex(pairs.float().unflatten(-1, (-1, 2)))

    def summed(self, terms: Tensor) -> Tensor:
        return self.as_complex(torch.view_as_real(terms).flatten(-2) @ self.tensor(SUMS))

    def dense(self, values: Tensor, weights: Tensor, start: Tensor | None = None) -> Tensor:
        return values @ weights if start is None else start + values @ weights

    def block(self, state: Tensor, taps: Tensor, hidden: Tensor, bias: Tensor, mix: Tensor, dilation: int) -> Tensor:
        """The streams take the place of frames, and lie beyond each other's reach."""
        return block(
            state, functional.pad(taps.T[:, None], (0, 0, 1, 1)), hidden.T, bias, mix.T, (len(state), dilation)
        )

    def integrate(self, edges: Tensor) -> Tensor:
        return _Integration.apply(edges.cpu()).to(self._device)


class _Integration(torch.autograd.Function):
    """The least-squares fit. Its matrix is Hermitian, so the gradient takes one more solution of the same system."""

    @staticmethod
    def forward(ctx: Any, edges: Tensor) -> Tensor:
        ctx.edges = edges.detach().contiguous().numpy()
        ctx.fit = ctx.edges[..., 0].copy()
        kernels.solve(ctx.edges, ctx.fit)
        return torch.tensor(ctx.fit)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Tensor:
        edges, fit, of_pulls = ctx.edges, ctx.fit, gradients[0].numpy(force=True).copy()
        kernels.solve(edges, of_pulls)
        of_diagonal, directions, found = -(of_pulls.conj() * fit).real, direction(edges), np.zeros_like(edges)
        found[..., 0] = of_pulls + of_diagonal * directions[..., 0]
        for hop in range(1, edges.shape[-1]):
            low, high = np.s_[:, :-hop], np.s_[:, hop:]
            of_lengths = (of_diagonal[low] + of_diagonal[high]) * directions[:, :-hop, hop]
            found[:, :-hop, hop] = of_pulls[low] * fit[high].conj() + fit[low] * of_pulls[high].conj() + of_lengths
        return torch.from_numpy(found)
