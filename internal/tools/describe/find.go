package describe

import "osdtarget/osdcmd/wire"

// addFind describes what a FIND BY NAME looks for. If that is malformed, it shows the fields as they are.
func (f *Fields) addFind(r *wire.Request) {
	kind, name, inMap, err := r.Find()
	if err != nil {
		f.addLengthAndAddress(r)
		return
	}
	f.add("kind", word(kind.String()))
	f.add("name", text(name))
	f.addIf(inMap != "", "map", text(inMap))
}

func found(data []byte) (Fields, error) {
	reply, err := wire.ParseFound(data)
	f := Fields{{"found", flag(reply.ID != 0)}}
	f.addIf(reply.ID != 0, "id", identifier(reply.ID))
	f.addIf(reply.Created, "created", flag(true))
	return f, err
}
