// Stochastic volatility over 100 steps, not centred.
data {
  vector[100] y;
}
parameters {
  real level;
  real<lower=0, upper=1> memory;
  real<lower=0> shock;
  vector[100] raw;
}
transformed parameters {
  vector[100] log_variance = shock * raw;
  for (t in 2:100) {
    log_variance[t] += memory * log_variance[t - 1];
  }
  log_variance += level;
}
model {
  level ~ normal(0, 1);
  memory ~ beta(10, 2);
  shock ~ normal(0, 0.5);
  raw ~ std_normal();
  y ~ normal(0, exp(log_variance / 2));
}
