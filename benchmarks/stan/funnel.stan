// Eight weakly informed group means, centred: the sampler diverges and misses the neck.
data {
  vector[8] y;
}
parameters {
  real level;
  real<lower=0> spread;
  vector[8] group;
}
model {
  level ~ normal(0, 1);
  spread ~ normal(0, 1);
  group ~ normal(level, spread);
  y ~ normal(group, 1);
}
