package store

import (
	"errors"

	"osdtarget/attrdb"
)

// How many IDs one sync of the device record reserves. A crash skips what is left of them.
const (
	objectReservation    = 1 << 20
	partitionReservation = 1 << 8
)

func (tx *Tx) choosePartition() (attrdb.ID, error) {
	st := &tx.s.state
	for {
		id := st.nextPartition
		st.nextPartition++
		if err := tx.CheckFree(Key{Partition: id}); errors.Is(err, ErrExists) {
			continue
		} else if err != nil {
			return 0, err
		}
		return id, tx.reserve(&st.device.NextPartition, st.nextPartition, partitionReservation)
	}
}

// chooseObjects returns the first of count consecutive IDs that are free and were never chosen before.
func (tx *Tx) chooseObjects(partition attrdb.ID, count int) (attrdb.ID, error) {
	st := &tx.s.state
	var taken []attrdb.ID
	for limit := 1; st.freeAheadIn != partition; limit = 1024 { // mostly no client has taken an ID of its own choosing up here
		var err error
		if taken, err = tx.s.db.TakenIDs(taken[:0], partition, st.nextObject, limit); err != nil {
			return 0, err
		}
		if len(taken) == 0 {
			st.freeAheadIn = partition
		}
		tried := st.nextObject
		for _, id := range taken {
			if id-st.nextObject >= attrdb.ID(count) {
				break
			}
			st.nextObject = id + 1
		}
		if st.nextObject == tried {
			break
		}
	}
	first := st.nextObject
	st.nextObject += attrdb.ID(count)
	return first, tx.reserve(&st.device.NextObject, st.nextObject, objectReservation)
}

// reserve makes sure that no crash can lead to the IDs below next being chosen again.
func (tx *Tx) reserve(reserved *attrdb.ID, next, ahead attrdb.ID) error {
	if next <= *reserved {
		return nil
	}
	*reserved, tx.mustSync = next+ahead, true
	return tx.setDevice(tx.s.state.device)
}
