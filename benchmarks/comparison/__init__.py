"""Time six models with inlapy, R-INLA and NUTS under the same priors, and measure how far their posteriors differ."""
