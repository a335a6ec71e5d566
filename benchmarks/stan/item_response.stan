// Two-parameter item response: 40 people answer 12 items.
data {
  array[480] int person, item, correct;
}
parameters {
  real<lower=0> difficulty_sd, sharpness_sd;
  vector[12] difficulty, sharpness_raw;
  vector[40] ability;
}
model {
  difficulty_sd ~ normal(0, 2);
  sharpness_sd ~ normal(0, 0.5);
  difficulty ~ normal(0, difficulty_sd);
  sharpness_raw ~ std_normal();
  ability ~ std_normal();
  correct ~ bernoulli_logit(exp(sharpness_sd * sharpness_raw[item]) .* (ability[person] - difficulty[item]));
}
