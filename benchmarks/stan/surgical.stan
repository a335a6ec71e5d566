// Deaths after surgery in 12 hospitals, with a centred effect for each.
data {
  array[12] int n, r;
}
parameters {
  real level;
  real<lower=0> spread;
  vector[12] log_odds;
}
transformed parameters {
  vector[12] risk = inv_logit(log_odds);
}
model {
  level ~ normal(0, 5);
  spread ~ normal(0, 1);
  log_odds ~ normal(level, spread);
  r ~ binomial_logit(n, log_odds);
}
