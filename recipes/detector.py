"""Train the estimator behind `rephase.detect`. Examples are kept in --out, so a second run only adds those missing."""

import argparse
import itertools
import os
from pathlib import Path

import numpy as np
import torch
from detector_examples import examples, load_signals
from torch import Tensor, nn

from rephase.detection.estimator import CHOICES, LEAST_SPREAD, NUMBERS, WEIGHTS, split_outputs
from rephase.dsp.arrays import Array
from rephase.networks.model_file import ModelFile

SOUNDS_PER_PART, HIDDEN, BATCH = 2000, (320, 256), 512


def parts(audio: Path, out: Path, count: int) -> tuple[Array, Array]:
    """Return the features and labels of `count` parts, each drawn from its own seed."""
    paths, signals = [out / f"part-{seed:03d}.npz" for seed in range(count)], None
    for seed, path in enumerate(paths):
        if not path.exists():
            signals, rng = signals or load_signals(audio), np.random.default_rng(seed)
            inputs, labels = zip(
                *(each for _ in range(SOUNDS_PER_PART) for each in examples(signals, rng)), strict=True
            )
            np.savez(unfinished := out / "unfinished.npz", inputs=inputs, labels=labels)
            unfinished.replace(path)
            print(f"{path}: {len(inputs)} examples", flush=True)
    inputs, labels = (np.concatenate([np.load(path)[name] for path in paths]) for name in ("inputs", "labels"))
    return inputs, labels


def losses(outputs: Tensor, labels: Tensor) -> dict[str, Tensor]:
    """Return each answer's negative log likelihood, where it has a label."""
    logits, centres, spreads = split_outputs(outputs)
    is_known, labels = ~labels.isnan(), labels.nan_to_num()
    each = [
        nn.functional.cross_entropy(logits[name], labels[:, i].long(), reduction="none")
        for i, name in enumerate(CHOICES)
    ]
    spreads = spreads.exp() + LEAST_SPREAD
    each += list(((centres - labels[:, len(CHOICES) :]).abs() / spreads + spreads.log()).T)
    means = (torch.stack(each, dim=1) * is_known).sum(dim=0) / is_known.sum(dim=0).clamp(min=1)
    return dict(zip([*CHOICES, *NUMBERS], means, strict=True))


def train(inputs: Array, labels: Array, n_held_out: int, epochs: int) -> dict[str, Array]:
    torch.manual_seed(0)
    mean, std = (
        each.astype(np.float16).astype(np.float32) for each in (inputs.mean(axis=0), inputs.std(axis=0) + 1e-3)
    )
    x, y = torch.from_numpy((inputs - mean) / std).clamp_(-8, 8), torch.from_numpy(labels)
    sizes = [x.shape[1], *HIDDEN, sum(map(len, CHOICES.values())) + 2 * len(NUMBERS)]
    layers = [nn.Linear(*pair) for pair in itertools.pairwise(sizes)]
    layers[-1].bias.data[-2 * len(NUMBERS) : -len(NUMBERS)] = y[:, len(CHOICES) :].nanmean(dim=0)
    network = nn.Sequential(*(part for layer in layers for part in (layer, nn.ReLU())))[:-1]
    n_batches = (len(x) - n_held_out) // BATCH
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, total_steps=epochs * n_batches, pct_start=0.1)
    # A false alarm costs more than a number that is a little off. Only mel presets need the last four numbers.
    weights = dict.fromkeys(("wrong_curve", "transposed", "flipped", "kind"), 3.0) | dict.fromkeys(NUMBERS[-4:], 0.3)
    for epoch in range(epochs):
        for batch in (n_held_out + torch.randperm(len(x) - n_held_out)[: n_batches * BATCH]).view(n_batches, -1):
            optimiser.zero_grad()
            sum(weights.get(name, 1) * loss for name, loss in losses(network(x[batch]), y[batch]).items()).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 5.0)
            optimiser.step()
            schedule.step()
        with torch.no_grad():
            held_out = losses(network(x[:n_held_out]), y[:n_held_out])
        print(f"epoch {epoch + 1}:", ", ".join(f"{name} {loss:.3f}" for name, loss in held_out.items()), flush=True)
    found = {"mean": mean, "std": std}
    for index, layer in enumerate(layers):
        found |= {f"{index}.weight": layer.weight.detach().numpy().T, f"{index}.bias": layer.bias.detach().numpy()}
    return {name: np.ascontiguousarray(values, np.float16) for name, values in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    audio = os.environ.get("REPHASE_TEST_AUDIO")
    parser.add_argument("--audio", type=Path, default=audio, required=audio is None)
    parser.add_argument("--out", type=Path, default=Path("outputs/detector"))
    parser.add_argument("--parts", type=int, default=32, help=f"of {SOUNDS_PER_PART} sounds each")
    parser.add_argument("--epochs", type=int, default=36)
    parser.add_argument("--weights", type=Path, default=WEIGHTS)
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    inputs, labels = parts(given.audio, given.out, given.parts)
    weights = train(inputs, labels, min(10_000, len(inputs) // 10), given.epochs)
    record = {"examples": len(inputs), "epochs": given.epochs}
    ModelFile("detector", {"hidden": HIDDEN}, weights, training=record).save(given.weights)


if __name__ == "__main__":
    main()
