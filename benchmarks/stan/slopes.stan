// Correlated intercepts and slopes for 18 groups, with an LKJ prior, not centred.
data {
  array[108] int group;
  vector[108] x, y;
}
parameters {
  vector[2] average;
  vector<lower=0>[2] spread;
  real<lower=-1, upper=1> correlation;
  real<lower=0> noise;
  vector[18] first, second;
}
transformed parameters {
  vector[18] intercept = average[1] + spread[1] * first;
  vector[18] slope = average[2] + spread[2] * (correlation * first + sqrt(1 - square(correlation)) * second);
}
model {
  average ~ normal(0, 3);
  spread ~ normal(0, 1);
  target += log1m(square(correlation));  // LKJ(2)
  noise ~ normal(0, 2);
  first ~ std_normal();
  second ~ std_normal();
  y ~ normal(intercept[group] + slope[group] .* x, noise);
}
