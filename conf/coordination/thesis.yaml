# The single loop as Kiani (2023) runs it: EVs, then aggregators, then the DSO, with no over-relaxation.
_target_: gridchorus.SingleLoop
order: thesis
relaxation: 1.0
