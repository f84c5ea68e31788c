# The network of Kiani (2023): 10 and 24 neurons, trained by Levenberg-Marquardt.
method: ann
model: thesis
