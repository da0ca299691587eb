// Package admin has the commands of whoever runs a target.
//
// Serve, check, backup and migrate work on a store's folder, and demo and bench
// start targets of their own. Partition, flush and format manage a running device
// as its client.
package admin
