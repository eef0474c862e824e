"""The trainable convolutional network. `inference.py` computes the same function without torch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from rephase.dsp.arrays import Array
from rephase.dsp.differences import PhaseDifferences, denormalised, feature_name
from rephase.errors import InputError, check_integer
from rephase.networks.conv import features
from rephase.networks.conv.block import block
from rephase.networks.conv.examples import CROP_FRAMES, draw_example, recording_weights
from rephase.networks.conv.features import FREQUENCY_STEP, MOST_LOG_GAIN, N_CONDITIONS, N_INPUTS, TIME_STEP
from rephase.networks.conv.resizing import STACKED, Layers, resized
from rephase.networks.corpus import Corpus
from rephase.networks.model_file import ModelFile
from rephase.networks.soap import Soap
from rephase.networks.training import Batch, Network
from rephase.solvers.problem import Problem

Dilations = Sequence[Sequence[int]]
_CONDITION_GAIN = 0.3  # so that what all settings share is learnt faster than what sets them apart
_TYPICAL_HOP = 256
_COMPRESSION = 0.3
_WEIGHT_DECAY = 0.02


class ConvNetworks(Network):
    """One `ConvNet`, or several as the children of one module."""

    has_complex_loss = True
    stft = None

    def start_from(self, model: ModelFile) -> None:
        """Take a trained model's weights. One of this kind is pruned or grown to fit."""
        weights = dict(model.weights)
        for name, part in self._parts() if model.kind == self.kind else ():
            given, prefix = (model.architecture[name], f"{name}.layers.") if name else (model.architecture, "layers.")
            trained = {kind: weights[prefix + kind] for kind in part.layers}
            fitted = resized(trained, given, part.arrays(), part.architecture)
            weights |= {prefix + kind: values for kind, values in fitted.items()}
        super().start_from(replace(model, weights=weights))

    def soap(self, lr: float, lr_shares: Mapping[str, float]) -> Soap:
        """Return SOAP for all layers. `lr_shares` scales the learning rates of the children that it names."""
        groups = [
            {"params": [layer], "stacked": kind in STACKED, "lr_share": lr_shares.get(name, 1.0)}
            for name, part in self._parts()
            for kind, layer in part.layers.items()
        ]
        return Soap(groups, lr, _WEIGHT_DECAY)

    def _parts(self) -> list[tuple[str, "ConvNet"]]:
        return [(name, part) for name, part in self.named_modules() if isinstance(part, ConvNet)]


class ConvNet(ConvNetworks):
    """A 3x3 input layer, then depthwise-separable residual blocks, then one 2-vector per difference.

    A vector's angle is the normalised difference, and its length the von Mises concentration. Each is a
    free vector plus one that turns with PGHI's step, so the network need not learn the step itself.
    Every weight is a linear function of the STFT's conditions, which costs nothing at inference.
    """

    kind = "conv"
    n_inputs, n_conditions, n_extras = N_INPUTS, N_CONDITIONS, 0

    def __init__(
        self,
        channels: int = 32,
        dilations: Dilations = ((1, 1), (1, 2), (2, 4), (1, 8), (1, 1)),
        n_hops: int = 6,
        batch_size: int = 4,
        shares: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__()
        if check_integer("channels", channels, 4) % 4:
            raise InputError(f"channels must be a multiple of 4, not {channels}.")
        self.dilations = [(check_integer("A dilation", t, 1), check_integer("A dilation", k, 1)) for t, k in dilations]
        self.n_hops = check_integer("n_hops", n_hops, 1, 8)
        self.batch_size = check_integer("batch_size", batch_size, 1)
        self.shares = dict(shares or {})
        self.architecture = {"channels": channels, "dilations": self.dilations, "n_hops": n_hops}
        blocks, outputs = len(self.dilations), 4 * (n_hops + 1) + self.n_extras
        shapes_and_scales = {
            "input": ((channels, 3, 3, self.n_inputs), (9 * self.n_inputs) ** -0.5),
            "input_bias": ((channels,), 0.1),
            "depthwise": ((blocks, channels, 3, 3), 1 / 3),
            "hidden": ((blocks, channels, channels), (2 / channels) ** 0.5),
            "hidden_bias": ((blocks, channels), 0.1),
            "mix": ((blocks, channels, channels), 0.4 * channels**-0.5),
            "output": ((outputs, channels), 0.03),
            "output_bias": ((outputs,), 0.0),
        }
        self.layers, others = nn.ParameterDict(), self.n_conditions - 1
        for name, (shape, scale) in shapes_and_scales.items():
            self.layers[name] = torch.cat([scale * torch.randn(1, *shape), torch.zeros(others, *shape)])
        self.register_buffer("condition_gain", torch.tensor([1.0] + [_CONDITION_GAIN] * others))

    def arrays(self) -> Layers:
        return {kind: layer.numpy(force=True) for kind, layer in self.layers.items()}

    def forward(self, inputs: Tensor, conditions: Tensor) -> Tensor:
        """Map inputs (time, frequency, N_INPUTS) to von Mises vectors (2, 1 + n_hops, time, frequency)."""
        return self._vectors(self._outputs(inputs, conditions), inputs)

    def predict(self, problem: Problem) -> PhaseDifferences:
        inputs = torch.from_numpy(features.inputs(problem.frames, problem.stft)).permute(1, 2, 0)
        x, y = self(inputs, torch.from_numpy(features.conditions(problem.stft, problem.mel is not None))).mT.numpy()
        return denormalised(np.arctan2(y, x), problem.stft, np.hypot(x, y))

    def _outputs(self, inputs: Tensor, conditions: Tensor) -> Tensor:
        """Return the last layer's outputs, as (outputs, time, frequency)."""
        blend = conditions * self.get_buffer("condition_gain")
        w = {name: (blend @ layer.flatten(1)).view(layer.shape[1:]) for name, layer in self.layers.items()}
        padded, (n_frames, n_bins, _) = functional.pad(inputs, (0, 0, 1, 1, 1, 1)), inputs.shape
        patches = torch.cat([padded[t : t + n_frames, k : k + n_bins] for t in range(3) for k in range(3)], -1)
        state = torch.addmm(w["input_bias"], patches.flatten(0, 1), w["input"].flatten(1).T).relu_()
        state = state.view(n_frames, n_bins, -1)
        blocks = zip(w["depthwise"], w["hidden"], w["hidden_bias"], w["mix"], self.dilations, strict=True)
        for taps, hidden, bias, mix, dilation in blocks:
            state = block(state, taps, hidden, bias, mix, dilation)
        return torch.addmm(w["output_bias"][:, None], w["output"], state.flatten(0, 1).T).view(-1, n_frames, n_bins)

    def _vectors(self, outputs: Tensor, inputs: Tensor) -> Tensor:
        free_x, free_y, turning_x, turning_y = outputs.unflatten(0, (self.n_hops + 1, 4)).unbind(1)
        step = self._pghi_steps(inputs)
        cos, sin = step.real.contiguous(), step.imag.contiguous()
        x, y = free_x + turning_x * cos - turning_y * sin, free_y + turning_x * sin + turning_y * cos
        return stretched(x, y)

    def _pghi_steps(self, inputs: Tensor) -> Tensor:
        one_bin = torch.complex(inputs[..., FREQUENCY_STEP], inputs[..., FREQUENCY_STEP + 1])
        steps = [torch.complex(inputs[..., TIME_STEP], inputs[..., TIME_STEP + 1]), one_bin]
        for hop in range(1, self.n_hops):
            steps.append(steps[-1] * functional.pad(one_bin, (0, hop))[:, hop:])
        return torch.stack(steps)

    def losses(self, batch: Batch) -> dict[str, Tensor]:
        """The von Mises negative log-likelihood, weighted by the square root of the magnitude."""
        return self._phase_losses([self(example["inputs"], example["conditions"]) for example in batch], batch)

    def _phase_losses(self, predictions: Sequence[Tensor], batch: Batch) -> dict[str, Tensor]:
        per_hop = [
            (von_mises_loss(vectors, example["target"]) * example["weight"]).mean((1, 2))
            for vectors, example in zip(predictions, batch, strict=True)
        ]
        mean = torch.stack(per_hop).mean(0)
        # The second stage leans on the nearest neighbours most.
        emphasis = mean.new_tensor([2.0, 1.5] + [2 / hop for hop in range(2, self.n_hops + 1)])
        return {
            "loss": mean @ emphasis / emphasis.sum(),
            **{feature_name(i): nll for i, nll in enumerate(mean)},
        }

    def batches_per_pass(self, corpus: Corpus) -> int:
        return max(1, int(corpus.lengths.sum()) // (_TYPICAL_HOP * CROP_FRAMES * self.batch_size))

    def draw_batch(self, corpus: Corpus, rng: np.random.Generator) -> Batch:
        return [draw_example(corpus, self.odds(corpus), self.n_hops, rng) for _ in range(self.batch_size)]

    def odds(self, corpus: Corpus) -> Array:
        """Return each recording's sampling probability."""
        if getattr(self, "_weighted", (None,))[0] is not corpus:
            self._weighted = corpus, recording_weights(corpus, self.shares)
        return self._weighted[1]


def stretched(x: Tensor, y: Tensor) -> Tensor:
    """The vectors (x, y), lengthened so that high concentrations are easy to reach."""
    return torch.stack([x, y]) * torch.sqrt(1 + x * x + y * y)


def bounded_gain(output: Tensor) -> Tensor:
    return output / torch.sqrt(1 + (output / MOST_LOG_GAIN) ** 2)


def magnitude_loss(given: Tensor, log_gain: Tensor, wanted: Tensor) -> Tensor:
    """Return the Charbonnier loss between the corrected and the target magnitude, both compressed by a power."""
    root = torch.exp(_COMPRESSION * torch.log(wanted + 1e-6))
    miss = (torch.exp(_COMPRESSION * (torch.log(given + 1e-6) + log_gain)) - root) / (root.mean() + 0.05)
    return torch.sqrt(miss * miss + 0.05**2).mean() - 0.05


def von_mises_loss(vectors: Tensor, target: Tensor) -> Tensor:
    """The negative log-likelihood of the unit vectors `target`. The first axis holds x and y."""
    (x, y), (cos, sin) = vectors, target
    return _log_bessel(x * x + y * y) - x * cos - y * sin


def _log_bessel(squared_concentration: Tensor) -> Tensor:
    """Approximate ln I0 cheaply, by the integral of Amos's lower bound on I1 / I0."""
    root = torch.sqrt(squared_concentration + 2.25)
    return root - 1.5 - 0.5 * torch.log((root + 0.5) / 2)
