// A regression on time and two more predictors. It has the posterior that the files beside it were drawn from.
data {
  int<lower=0> N;
  vector[N] t, y;
  matrix[N, 2] X;
}
parameters {
  real k, m;
  real<lower=0> sigma_obs;
  vector[2] beta;
}
transformed parameters {
  vector[N] trend = m + k * t;
}
model {
  [k, m] ~ normal(0, 5);
  beta ~ normal(0, 5);
  sigma_obs ~ normal(0, 0.5);
  y ~ normal(trend + X * beta, sigma_obs);
}
