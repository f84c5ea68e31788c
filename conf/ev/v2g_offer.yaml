v2g_offer:
  _target_: gridchorus.V2GOffer
