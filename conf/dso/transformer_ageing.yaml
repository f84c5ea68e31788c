transformer_ageing:
  _target_: gridchorus.TransformerAgeing
