// Twelve noisy effects under a horseshoe prior, not centred: each has a scale of its own.
data {
  vector[12] y;
}
parameters {
  real<lower=0> overall;
  vector<lower=0>[12] local;
  vector[12] raw;
}
model {
  overall ~ normal(0, 0.5);
  local ~ student_t(3, 0, 1);
  raw ~ std_normal();
  y ~ normal(overall * local .* raw, 1);
}
