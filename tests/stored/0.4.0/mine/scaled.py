import torch


class Net(torch.nn.Conv2d):
    def __init__(self):
        super().__init__(1, 1, 3, padding=1)


class Loss(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.scale = torch.nn.Parameter(torch.ones(()))

    def forward(self, output, target):
        return self.scale.exp() * (1 - (output[:, 0] - target.angle()).cos()).mean() - self.scale
