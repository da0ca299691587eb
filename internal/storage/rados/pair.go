package rados

import (
	"errors"
	"strings"
	"time"
)

// bulkLen is where a request counts as a bulk transfer.
const bulkLen = 256 << 10

// pair is two connections as one. Requests to an OSD queue on one socket, and the
// journal's small writes, which commands make in turn, must not wait behind bulk data.
type pair struct {
	client
	bulk client
}

func dialPair(config Config) (client, error) {
	small, err := dial(config)
	if err != nil {
		return nil, err
	}
	bulk, err := dial(config)
	if err != nil {
		small.close()
		return nil, err
	}
	return pair{small, bulk}, nil
}

func (p pair) carrier(length int) client {
	if length >= bulkLen {
		return p.bulk
	}
	return p.client
}

func (p pair) apply(object string, c change) error {
	length := 0
	for _, e := range c.edits {
		length += len(e.data)
	}
	return p.carrier(length).apply(object, c)
}

func (p pair) read(object string, into []byte, offset int64) (int, error) {
	return p.carrier(len(into)).read(object, into, offset)
}

// in keeps a data pool to one connection, so that its requests to an object stay in order.
func (p pair) in(pool, namespace string, isHopeless func(object string) bool) (client, error) {
	return p.bulk.in(pool, namespace, isHopeless)
}

func (p pair) address() (string, error) {
	small, err := p.client.address()
	bulk, bulkErr := p.bulk.address()
	return small + " " + bulk, errors.Join(err, bulkErr)
}

func (p pair) blocklist(addresses string, d time.Duration) error {
	for address := range strings.FieldsSeq(addresses) {
		if err := p.client.blocklist(address, d); err != nil {
			return err
		}
	}
	return nil
}

func (p pair) catchUp() error { return errors.Join(p.client.catchUp(), p.bulk.catchUp()) }

func (p pair) close() {
	p.client.close()
	p.bulk.close()
}
