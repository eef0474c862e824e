import torch


class Tiny(torch.nn.Conv2d):
    def __init__(self, outputs):
        super().__init__(1, outputs, 3, padding=1)
