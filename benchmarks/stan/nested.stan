// Binomial counts in 32 clinics within 8 regions, centred.
data {
  array[32] int region, cases;
}
parameters {
  real level;
  real<lower=0> region_sd, clinic_sd;
  vector[8] region_logit;
  vector[32] clinic_logit;
}
model {
  level ~ normal(0, 2);
  [region_sd, clinic_sd] ~ normal(0, 1);
  region_logit ~ normal(level, region_sd);
  clinic_logit ~ normal(region_logit[region], clinic_sd);
  cases ~ binomial_logit(60, clinic_logit);
}
