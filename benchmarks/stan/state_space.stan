// A random walk seen through noise for 60 steps, centred.
data {
  vector[60] y;
}
parameters {
  real<lower=0> step, noise;
  vector[60] state;
}
model {
  [step, noise] ~ lognormal(0, 0.7);
  state[1] ~ normal(0, 5);
  state[2:60] ~ normal(state[1:59], step);
  y ~ normal(state, noise);
}
