kind: commercial
