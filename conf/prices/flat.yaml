kind: flat
