package bench

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"os"
	"path/filepath"
	"time"

	"osdtarget/osdcmd/security"
	"osdtarget/osdcmd/wire"
	"osdtarget/scsi"
)

const partSecurity Part = "security"

// signer sends commands with one credential, and verifies their replies.
type signer struct {
	unit
	credentials []security.Credential
	token       []byte
}

func (s signer) run(ctx context.Context, r *wire.Request, in []byte) scsi.Result {
	signed, err := security.Sign(r, in, s.credentials, s.token, time.Now())
	if err != nil {
		return aborted(err)
	}
	result, err := signed.Verify(s.unit.Execute(ctx, signed.Command))
	if err != nil {
		return aborted(err)
	}
	return result
}

// Execute takes a READ or WRITE of a volume.
func (s signer) Execute(ctx context.Context, cmd *scsi.Command) scsi.Result {
	r := request(wire.Action(binary.BigEndian.Uint16(cmd.CDB[wire.FieldAction:])), dataObject)
	r.Partition = partitionID
	r.Address, r.Length, r.Data = binary.BigEndian.Uint64(cmd.CDB[wire.FieldAddress:]), uint64(len(cmd.DataIn)+len(cmd.DataOut)), cmd.DataOut
	return s.run(ctx, &r, cmd.DataIn)
}

// manager holds the keys of a target.
type manager struct {
	unit
	system security.SystemID
	token  []byte
}

func (m *manager) identify(ctx context.Context) error {
	const inquiry, tokenPage, pageHeaderLen = 0x12, 0xB1, 4
	page := &scsi.Command{CDB: []byte{inquiry, 1, tokenPage, 0, 0xFF, 0}, DataIn: make([]byte, 0xFF)}
	result := m.Execute(ctx, page)
	if err := refusal(result); err != nil {
		return err
	}
	m.token = page.DataIn[pageHeaderLen:result.DataInLen]
	r := wire.Request{CDB: wire.CDB{Action: wire.GetAttributes}, Get: []wire.AttrID{wire.RootSystemID}}
	get := &scsi.Command{DataIn: make([]byte, r.RetrieveAfter(0, 64))}
	var err error
	if get.CDB, get.DataOut, err = r.Encode(); err != nil {
		return err
	}
	if err := execute(ctx, m, get); err != nil {
		return err
	}
	list, err := wire.ParseRetrieved(get.DataIn)
	for _, a := range list.Attrs {
		copy(m.system[:], a.Value)
	}
	return err
}

func (m *manager) signerFor(secret security.Key, c wire.Capability, method wire.Method) signer {
	c.Method, c.Algorithm = method, wire.HMACSHA256
	return signer{unit: m.unit, credentials: []security.Credential{security.Issue(secret, c, m.system)}, token: m.token}
}

// setKeys sets each key from the root's down, and returns the partition's working key.
func (m *manager) setKeys(ctx context.Context, master security.Key) (security.Key, error) {
	pair := security.KeyPair{Authentication: master, Generation: master}
	for _, level := range []wire.KeyLevel{wire.RootKey, wire.PartitionKey, wire.WorkingKey} {
		var r wire.Request
		if level != wire.RootKey {
			r.Partition = partitionID
		}
		key := wire.NewKey{Level: level}
		r.SetNewKey(key)
		if err := refusal(m.signerFor(pair.Authentication, r.Needs(0)[0].Capability(), wire.CommandResponse).run(ctx, &r, nil)); err != nil {
			return nil, err
		}
		pair = pair.Derive(wire.HMACSHA256, key.Seed[:])
	}
	return pair.Authentication, nil
}

// securityMethods times the same loads under each method, on a target with keys.
func (s *session) securityMethods(ctx context.Context, length int) error {
	master, keyFile := make(security.Key, 32), filepath.Join(s.scratch, "master.key")
	_, _ = rand.Read(master) // it never fails
	if err := os.WriteFile(keyFile, []byte(hex.EncodeToString(master)), 0o600); err != nil {
		return err
	}
	s.note("Signed commands use HMAC-SHA-256 and a capability with an expiry and a tag. Signing and verifying are timed; a NOSEC CDB is encoded only once.")
	return withProgram(ctx, s.Program, filepath.Join(s.scratch, "keyed"), func(target served) error {
		return withSession(ctx, target.address, func(u unit) error { return s.compareMethods(ctx, &manager{unit: u}, master, length) })
	}, "--master-key-file", keyFile)
}

func (s *session) compareMethods(ctx context.Context, m *manager, master security.Key, length int) error {
	plain, err := createVolume(ctx, m.unit, length)
	if err != nil {
		return err
	}
	if err := m.identify(ctx); err != nil {
		return err
	}
	secret, err := m.setKeys(ctx, master)
	if err != nil {
		return err
	}
	capability := wire.Need{Kind: wire.UserObject, Partition: partitionID, Object: dataObject, Permissions: wire.MayRead | wire.MayWrite}.Capability()
	capability.Tag, capability.Expiry = wire.FirstTag, uint64(time.Now().Add(24*time.Hour).UnixMilli())
	plain.name = wire.NoSecurity.String()
	small, large := s.scale(30_000, 100), s.scale(512, 4)
	for _, l := range []load{reads(smallIO, 32, small), reads(smallIO, 1, small/8), reads(largeIO, 8, large), writes(largeIO, 8, large)} {
		c := comparison{title: l.String() + ", by security method", cases: []rival{plain.rival(l)}}
		for _, method := range []wire.Method{wire.CapKey, wire.CommandResponse, wire.AllData} {
			signed := plain
			signed.name, signed.unit = method.String(), m.signerFor(secret, capability, method)
			r := signed.rival(l)
			r.baseline = plain.name
			if l.size == smallIO && method != wire.AllData {
				r.target = 0.9
			}
			c.cases = append(c.cases, r)
		}
		if _, err := s.compare(ctx, c); err != nil {
			return err
		}
	}
	return nil
}
