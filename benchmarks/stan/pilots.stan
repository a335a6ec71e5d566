// Success rates of 5 groups of pilots in 8 scenarios: crossed effects, not centred.
data {
  array[40] int group_id, scenario_id;
  vector[40] y;
}
parameters {
  real level;
  vector<lower=0>[3] spread;
  vector[5] group_raw;
  vector[8] scenario_raw;
}
transformed parameters {
  vector[5] group_effect = spread[1] * group_raw;
  vector[8] scenario_effect = spread[2] * scenario_raw;
}
model {
  level ~ std_normal();
  spread ~ std_normal();
  group_raw ~ std_normal();
  scenario_raw ~ std_normal();
  y ~ normal(level + group_effect[group_id] + scenario_effect[scenario_id], spread[3]);
}
