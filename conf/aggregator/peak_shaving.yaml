peak_shaving:
  _target_: gridchorus.PeakShaving
