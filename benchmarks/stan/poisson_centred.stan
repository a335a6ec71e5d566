// Counts with a quadratic trend and a random effect for each observation, centred.
data {
  vector[40] time;
  array[40] int count;
}
parameters {
  vector[3] trend;
  real<lower=0> spread;
  vector[40] effect;
}
model {
  trend ~ normal(0, 5);
  spread ~ normal(0, 1);
  effect ~ normal(0, spread);
  count ~ poisson_log(trend[1] + trend[2] * time + trend[3] * square(time) + effect);
}
