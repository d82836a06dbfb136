// Package engine joins tenants, plugins, actors and storage into the way of a call. It knows no
// protocol: every front end goes through it, and so applies the same rules.
//
// Its files, by what they are about:
//
//	admitting a caller   caller (scope and limits), rates, rows (what may grow a log), home (a tenant in memory),
//	                     memory (of requests), usage, importlock, devicelogin, refusals
//	an event             call, event, reply, idempotency, alarms, logs
//	host calls           event, objects, outbound, shadow, device, safety (its log)
//	what events use      deploy (plugins), data, nodes
//	in the background    chores, logkeeper, logsizes, shards (as a cluster gives and takes them)
//
// Packages sockets and move are built on it, and it imports neither.
package engine
