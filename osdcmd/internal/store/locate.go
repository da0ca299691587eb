package store

import (
	"osdtarget/internal/storage/disk"
	"osdtarget/internal/storage/extent"
	"osdtarget/objstore"
)

// Locate returns in order where the start of a range of a locked object is kept, in at most so many
// locations. Their ranges are the object's, and holes are left out.
func (s *Store) Locate(key Key, r disk.Range, most int) ([]disk.Location, error) {
	o, err := s.Data(key)
	if err != nil {
		return nil, err
	}
	var found []disk.Location
	from := min(uint64(r.Offset), o.Length)
	for span := range o.extents.Spans(from, from+min(uint64(r.Length), o.Length-from)) {
		if span.IsHole() {
			continue
		}
		for chunk := range span.Place().Chunks() {
			part := span.Place().Clip(chunk.At, chunk.End())
			if found, err = s.appendLocations(found, part, span.Offset+part.At-span.At); err != nil {
				return nil, err
			}
			if len(found) > most { // only now is the last of them known to be complete
				return found[:most], nil
			}
		}
	}
	return found, nil
}

// appendLocations adds those of a place, which is at offset in its object.
func (s *Store) appendLocations(found []disk.Location, place extent.Place, offset uint64) ([]disk.Location, error) {
	segments, err := segmentsWithin(s.loadSegments, place)
	if err != nil {
		return nil, err
	}
	var covered uint64
	for _, segment := range segments {
		part := place.Clip(segment.At, segment.End())
		inFile := disk.Range{Offset: int64(segment.InFile(part.At)), Length: int64(part.Length)}
		locations, err := s.fs.Locate(objstore.Name(segment.File), inFile)
		if err != nil {
			return nil, err
		}
		for _, l := range locations {
			l.Offset += int64(offset+part.At-place.At) - inFile.Offset
			found = appendJoined(found, l)
		}
		covered += part.Length
	}
	if covered < place.Length {
		return nil, objstore.ErrUnplaced
	}
	return found, nil
}

func appendJoined(found []disk.Location, next disk.Location) []disk.Location {
	if len(found) > 0 {
		last := &found[len(found)-1]
		isSameObject := last.Pool == next.Pool && last.Object == next.Object
		follows := last.Offset+last.Length == next.Offset && last.ObjectOffset+last.Length == next.ObjectOffset
		if isSameObject && follows {
			last.Length += next.Length
			return found
		}
	}
	return append(found, next)
}
