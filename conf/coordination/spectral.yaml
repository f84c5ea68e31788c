# The single loop, with penalties from Barzilai-Borwein estimates of curvature.
_target_: gridchorus.SingleLoop
penalty_rule:
  _target_: gridchorus.SpectralPenalty
