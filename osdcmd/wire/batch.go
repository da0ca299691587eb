package wire

import "fmt"

// Limits of one BATCH command.
const (
	MaxBatchOps = 1024
	// MaxBatchAttrs is the most entries in the set and get lists of all the operations together.
	MaxBatchAttrs = 8192
	// MaxBatchLen is the most bytes in the operations, as [BatchOp.Len] counts them, and the most in the reply.
	MaxBatchLen = 16 << 20
	// MaxChangingBatchReplyLen is the most bytes in the reply of a batch that [BatchOp.Changes] anything.
	MaxChangingBatchReplyLen = 1 << 20
)

// BatchHeaderLen is what Data-Out has before the operations.
const BatchHeaderLen = 8

const batchOpLen = 40

// BatchCode says what an operation of a batch does to its object.
type BatchCode uint8

// The operations. A batch adds at most one version to each versioned object.
const (
	// BatchFind does nothing of its own. It tells an object's ID and length, and with Set and Get it sets and gets attributes.
	BatchFind BatchCode = 1
	// BatchCreate makes an object that has Data. It takes no [ByResult].
	BatchCreate BatchCode = 2
	// BatchWrite writes Data at Offset.
	BatchWrite BatchCode = 3
	// BatchReplace makes Data all of the object's data. Its ID, attributes, records and collections stay.
	BatchReplace BatchCode = 4
	// BatchMove is BatchReplace with the data of Source, another direct object, which it removes.
	// No bytes are copied, so there may be any number. The device flushes them first.
	BatchMove BatchCode = 5
	// BatchRemove removes the object.
	BatchRemove BatchCode = 6
	// BatchRead reads Length bytes at Offset, or with a Length of 0 all from there on. It leaves out what lies past the end.
	BatchRead BatchCode = 7
)

// BatchAddress says how an operation names its object.
type BatchAddress uint8

// The ways to name an object.
const (
	// ByID takes Object. In a BatchCreate, 0 lets the device choose.
	ByID BatchAddress = 0
	// ByName takes the holder of Name. An object that the operation creates gets that name, and an ID of the device's choice.
	// Of several holders it takes the highest ID and says [BatchResult.Ambiguous], but an operation that would change it is refused.
	// With an Object other than 0 it takes only that holder, and so cannot hit an object that has been renamed.
	ByName BatchAddress = 1
	// ByResult takes the object of the earlier operation whose index is Result. It is missing if that had none, or it has been removed since.
	ByResult BatchAddress = 2
)

// BatchCondition says what an operation does if its object is missing, or in a BatchCreate if it exists.
type BatchCondition uint8

// The conditions.
const (
	// OrRefuse refuses the batch: the object must exist, or in a BatchCreate must not.
	OrRefuse BatchCondition = 0
	// OrSkip skips the operation, with its Set and Get.
	OrSkip BatchCondition = 1
	// OrCreate first creates the object, empty. It is not for BatchCreate, BatchRemove, BatchRead or ByResult.
	OrCreate BatchCondition = 2
	// MustBeMissing is for a BatchFind: the batch is refused if the object exists.
	MustBeMissing BatchCondition = 3
)

// BatchOp is one operation of a BATCH command, which runs [Request.Batch] in order on the user objects of the
// CDB's partition. Each operation sees what the earlier ones did, and all take effect or none, also across a crash.
//
// The CDB's Length is the allocation for the reply: 0 for none, or at least [BatchResultLen] for each operation.
// The command's own set and get lists are about the partition, and are handled last.
//
// A refusal that is about one operation has its index in [Error.Info]. A missing object gives [FieldObject],
// one that must not exist the sense key MISCOMPARE, and a change to an ambiguous name INVALID FIELD IN PARAMETER LIST.
type BatchOp struct {
	Code      BatchCode
	Condition BatchCondition

	// By says which of the next three counts.
	By     BatchAddress
	Object ID
	Name   string // 1 to MaxFoundNameLen bytes
	Result int

	Offset uint64 // of BatchWrite and BatchRead
	Length uint64 // of BatchRead
	Source ID     // of BatchMove
	Data   []byte // of BatchCreate, BatchWrite and BatchReplace

	// Set and then Get follow the operation's own work; in a BatchRemove and a BatchRead they come before it.
	// An object that the operation creates is versioned if Set has [UserVersioned] as 1.
	Set []Attr
	Get []AttrID
}

// Changes reports whether op may change anything.
func (op *BatchOp) Changes() bool {
	return op.Code != BatchFind && op.Code != BatchRead || op.Condition == OrCreate || len(op.Set) > 0
}

// Len returns how many bytes of Data-Out op takes.
func (op *BatchOp) Len() int {
	return batchOpLen + padded(len(op.Name)) + 8*len(op.Get) + AttrsLen(op.Set) + padded(len(op.Data))
}

func padded(length int) int { return length + padding(length) }

func (c BatchCode) String() string {
	if c < BatchFind || c > BatchRead {
		return fmt.Sprintf("operation %d", uint8(c))
	}
	return [...]string{"find", "create", "write", "replace", "move", "remove", "read"}[c-BatchFind]
}

// checkBatchSize holds a batch to its limits, which also keeps each length within its field.
func checkBatchSize(ops []BatchOp) error {
	length, attrs := 0, 0
	for i := range ops {
		op := &ops[i]
		if len(op.Name) > MaxFoundNameLen {
			return BadList("a name has 1 to %d bytes", MaxFoundNameLen).At(i)
		}
		for _, a := range op.Set {
			if len(a.Value) > MaxValueLen {
				return BadAttr(a.ID, "a value holds up to %d bytes, not %d", MaxValueLen, len(a.Value)).At(i)
			}
		}
		length, attrs = length+op.Len(), attrs+len(op.Set)+len(op.Get)
	}
	switch {
	case len(ops) > MaxBatchOps:
		return tooManyBatchOps(uint64(len(ops)))
	case attrs > MaxBatchAttrs:
		return tooManyBatchAttrs()
	case length > MaxBatchLen:
		return BadList("the operations take %d bytes and the limit is %d", length, MaxBatchLen)
	}
	return nil
}

func tooManyBatchOps(count uint64) error {
	return BadList("the batch has %d operations and the limit is %d", count, MaxBatchOps)
}

func tooManyBatchAttrs() error {
	return BadList("the operations set and get more than %d attributes", MaxBatchAttrs)
}

func encodeBatch(ops []BatchOp) ([]byte, error) {
	if err := checkBatchSize(ops); err != nil {
		return nil, err
	}
	length := BatchHeaderLen
	for i := range ops {
		length += ops[i].Len()
	}
	b := be.AppendUint64(make([]byte, 0, length), uint64(len(ops)))
	for i := range ops {
		b = ops[i].append(b)
	}
	return b, nil
}

func (op *BatchOp) append(b []byte) []byte {
	object, operand := uint64(op.Object), op.Length
	if op.By == ByResult {
		object = uint64(op.Result)
	}
	if op.Code == BatchMove {
		operand = uint64(op.Source)
	}
	b = be.AppendUint32(append(b, byte(op.Code), byte(op.Condition), byte(op.By), 0), uint32(len(op.Data)))
	b = be.AppendUint64(be.AppendUint64(be.AppendUint64(b, object), op.Offset), operand)
	b = be.AppendUint16(be.AppendUint16(b, uint16(len(op.Name))), uint16(len(op.Get)))
	b = be.AppendUint32(b, uint32(AttrsLen(op.Set)))
	b = pad(append(b, op.Name...))
	for _, id := range op.Get {
		b = appendAttrID(b, id)
	}
	return pad(append(AppendAttrs(b, op.Set), op.Data...))
}

// parseBatch takes the operations from the start of r.Data.
func (r *Request) parseBatch() error {
	d := decoder{rest: r.Data}
	count := d.uint64()
	if count > MaxBatchOps {
		return tooManyBatchOps(count)
	}
	r.Batch = make([]BatchOp, 0, min(int(count), len(d.rest)/batchOpLen))
	for attrs := 0; len(r.Batch) < int(count) && !d.overrun; {
		op := d.batchOp()
		attrs += len(op.Set) + len(op.Get)
		if attrs > MaxBatchAttrs {
			return tooManyBatchAttrs()
		}
		r.Batch = append(r.Batch, op)
	}
	if d.overrun {
		return BadLength("the operations do not fit the %d bytes of Data-Out", len(r.Data))
	}
	r.Data = d.rest
	return checkBatchSize(r.Batch)
}

func (d *decoder) batchOp() BatchOp {
	op := BatchOp{Code: BatchCode(d.uint8()), Condition: BatchCondition(d.uint8()), By: BatchAddress(d.uint8())}
	d.bytes(1)
	dataLen := int(d.uint32())
	op.Object, op.Offset, op.Length = d.id(), d.uint64(), d.uint64()
	if op.By == ByResult {
		op.Object, op.Result = 0, int(min(op.Object, MaxBatchOps))
	}
	if op.Code == BatchMove {
		op.Length, op.Source = 0, ID(op.Length)
	}
	nameLen, gets, setLen := int(d.uint16()), int(d.uint16()), int(d.uint32())
	op.Name = string(d.bytes(nameLen))
	d.skipPadding(nameLen)
	for len(op.Get) < gets && !d.overrun {
		op.Get = append(op.Get, d.attrID())
	}
	set := decoder{rest: d.bytes(setLen)}
	for set.more() && len(op.Set) <= MaxBatchAttrs {
		op.Set = append(op.Set, set.attr())
	}
	d.overrun = d.overrun || set.overrun
	op.Data = d.bytes(dataLen)
	d.skipPadding(dataLen)
	return op
}

var batchCodec = operationsCodec{
	parse:  (*Request).parseBatch,
	encode: func(r *Request) ([]byte, error) { return encodeBatch(r.Batch) },
}
