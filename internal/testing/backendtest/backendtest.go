// Package backendtest holds the tests that every place for a store must pass. It has no code of its own.
//
// They always run on a folder. With "-tags rados" they also run on a real Ceph,
// which they start on loopback, and so do the tests of failover and fencing.
package backendtest
