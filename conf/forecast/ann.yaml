method: ann
model: ensemble
