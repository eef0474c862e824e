network:
  _target_: tiny.Tiny
  outputs: 2
