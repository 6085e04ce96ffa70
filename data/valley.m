function mpc = valley
%VALLEY  A made-up system of five buses: the network of the folder valley/, in MATPOWER's format.
%   It describes no real network. Its outage data is in valley-outages.csv.

mpc.version = '2';
mpc.baseMVA = 100;

%% bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	132	1	1.1	0.9;
	2	1	45	12	0	0	1	1	0	132	1	1.1	0.9;
	3	2	60	15	0	0	1	1	0	132	1	1.1	0.9;
	4	2	25	6	0	0	1	1	0	132	1	1.1	0.9;
	5	1	10	2	0	0	1	1	0	132	1	1.1	0.9;
];

%% bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
	1	45	0	25	-25	1	100	1	50	0;
	1	45	0	25	-25	1	100	1	50	0;
	4	50	0	30	-30	1	100	1	60	0;
	3	0	0	8	-8	1	100	1	15	0;
	3	0	0	8	-8	1	100	1	15	0;
];

%% fbus tbus r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
	1	2	0.024	0.12	0	80	0	0	0	0	1	-360	360;
	1	3	0.04	0.2	0	70	0	0	0	0	1	-360	360;
	2	3	0.016	0.08	0	50	0	0	0	0	1	-360	360;
	3	4	0.012	0.06	0	60	0	0	0	0	1	-360	360;
	4	2	0.022	0.11	0	40	0	0	0	0	1	-360	360;
	3	5	0.05	0.25	0	0	0	0	0	0	1	-360	360;
];
