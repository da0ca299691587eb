//go:build !unix

package bufpool

func mapPages(size int) []byte { return make([]byte, size) }

func unmapPages([]byte) {}
