// Yearly counts of birds, with a cubic trend and a centred effect for each year.
data {
  vector[40] year;
  array[40] int C;
}
parameters {
  vector[4] trend;
  real<lower=0> spread;
  vector[40] effect;
}
model {
  trend ~ normal(0, 5);
  spread ~ normal(0, 1);
  effect ~ normal(0, spread);
  C ~ poisson_log(trend[1] + year .* (trend[2] + year .* (trend[3] + year * trend[4])) + effect);
}
