package osdcmd

import (
	"hash/maphash"
	"sync"

	"osdtarget/attrdb"
	"osdtarget/osdcmd/wire"
)

const (
	maxRememberedPlaces = 4096
	// maxRemeasuredLen is the longest rest of a changed list that is measured afresh for each part.
	maxRemeasuredLen = 64 << 10
)

// listingMemory remembers how long the rest of a list was where a part ended.
// It is only a shortcut: what it forgets is measured again.
type listingMemory struct {
	mu    sync.Mutex
	rests map[listPlace]listRest
}

type listPlace struct {
	user string
	set  attrdb.Set
	gets uint64 // a hash of the get list
	from wire.ID
}

// listState tells whether the members of a container, or the lengths of any attributes, have changed.
type listState struct{ generation, sizes uint64 }

type listRest struct {
	length uint64
	state  listState
}

var attrIDSeed = maphash.MakeSeed()

func hashAttrIDs(withAttrs bool, ids []wire.AttrID) uint64 {
	var h maphash.Hash
	h.SetSeed(attrIDSeed)
	maphash.WriteComparable(&h, withAttrs)
	for _, id := range ids {
		maphash.WriteComparable(&h, id)
	}
	return h.Sum64()
}

// recall returns the rest from a place if it is still exact, or if it is long
// and the client is continuing, so that a busy list can be paged in linear time.
func (m *listingMemory) recall(place listPlace, now listState, fixedEntries, continuing bool) (listRest, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	rest, ok := m.rests[place]
	exact := rest.state == now || fixedEntries && rest.state.generation == now.generation
	return rest, ok && (exact || continuing && rest.length > maxRemeasuredLen)
}

func (m *listingMemory) remember(place listPlace, rest listRest) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.rests == nil {
		m.rests = map[listPlace]listRest{}
	}
	for victim := range m.rests {
		if len(m.rests) < maxRememberedPlaces {
			break
		}
		delete(m.rests, victim)
	}
	m.rests[place] = rest
}
