substation_flattening:
  _target_: gridchorus.SubstationFlattening
