// Where the cluster's parts are. Every address is inside a network namespace that is made for it and has no way out.
export const NODE_GUEST = '6.12';
export const NODE_NAME = 'node-a';
export const CONTROL_ADDRESS = '10.77.0.1';
export const NODE_ADDRESS = '10.77.0.2';
export const POD_RANGE = '10.88.0.0/24';
export const SERVICE_RANGE = '10.96.0.0/24';
/** The Service `kubernetes`. There is no kube-proxy, so the API server listens on it. */
export const API_ADDRESS = '10.96.0.1';
export const SHELL_PORT = 2222;
/** The node sees the cluster's folder here. */
export const FOLDER_ON_NODE = '/run/cluster';
export const STATIC_PODS = '/run/static-pods';
/** The chart's Service, which the agents' certificate must name. */
export const AGENTS_NAME = 'cgwatch.cgwatch.svc';
