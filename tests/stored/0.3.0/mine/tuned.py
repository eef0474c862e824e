import torch


class Tuned(torch.nn.Conv2d):
    def __init__(self):
        super().__init__(1, 1, 3, padding=1)

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0)


class Scaled(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.scale = torch.nn.Parameter(torch.ones(()))

    def forward(self, output, target):
        return self.scale * (1 - (output[:, 0] - target.angle()).cos()).mean()
