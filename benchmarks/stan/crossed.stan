// Crossed effects of 8 rows and 12 columns, not centred.
data {
  array[96] int row, column;
  vector[96] y;
}
parameters {
  real level;
  real<lower=0> row_sd, column_sd, noise;
  vector[8] row_raw;
  vector[12] column_raw;
}
transformed parameters {
  vector[8] row_effect = row_sd * row_raw;
  vector[12] column_effect = column_sd * column_raw;
}
model {
  level ~ normal(0, 2);
  [row_sd, column_sd, noise] ~ normal(0, 1);
  row_raw ~ std_normal();
  column_raw ~ std_normal();
  y ~ normal(level + row_effect[row] + column_effect[column], noise);
}
