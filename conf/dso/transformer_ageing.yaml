transformer_ageing:
  _target_: gridchorus.agents.transformer.TransformerAgeing
