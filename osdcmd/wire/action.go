package wire

import (
	"fmt"
	"maps"
	"slices"
)

// Action is the service action that selects an OSD command.
type Action uint16

// The service actions of OSD-2, and the two atomics of osc-osd.
const (
	ObjectStructureCheck     Action = 0x8880
	FormatOSD                Action = 0x8881
	Create                   Action = 0x8882
	List                     Action = 0x8883
	Punch                    Action = 0x8884
	Read                     Action = 0x8885
	Write                    Action = 0x8886
	Append                   Action = 0x8887
	Flush                    Action = 0x8888
	Clear                    Action = 0x8889
	Remove                   Action = 0x888A
	CreatePartition          Action = 0x888B
	RemovePartition          Action = 0x888C
	CompareAndSwap           Action = 0x888D
	GetAttributes            Action = 0x888E
	SetAttributes            Action = 0x888F
	FetchAndAdd              Action = 0x8890
	CreateAndWrite           Action = 0x8892
	CopyUserObjects          Action = 0x8893
	CreateTrackingCollection Action = 0x8894
	CreateCollection         Action = 0x8895
	RemoveCollection         Action = 0x8896
	ListCollection           Action = 0x8897
	SetKey                   Action = 0x8898
	SetMasterKey             Action = 0x8899
	FlushCollection          Action = 0x889A
	FlushPartition           Action = 0x889B
	FlushOSD                 Action = 0x889C
	Query                    Action = 0x88A0
	RemoveMemberObjects      Action = 0x88A1
	GetMemberAttributes      Action = 0x88A2
	SetMemberAttributes      Action = 0x88A3
	CreateClone              Action = 0x88A8
	CreateSnapshot           Action = 0x88A9
	DetachClone              Action = 0x88AA
	RefreshSnapshot          Action = 0x88AB
	RestorePartition         Action = 0x88AC
	ReadMap                  Action = 0x88B1
)

// The service actions of this project, from the vendor-specific range.
const (
	ListVersions  Action = 0x8F80
	RollBack      Action = 0x8F81
	TrimVersions  Action = 0x8F82
	Records       Action = 0x8F83
	FindByName    Action = 0x8F84
	CopyToVersion Action = 0x8F85
	Batch         Action = 0x8F86
)

var actionNames = map[Action]string{
	ObjectStructureCheck:     "OBJECT STRUCTURE CHECK",
	FormatOSD:                "FORMAT OSD",
	Create:                   "CREATE",
	List:                     "LIST",
	Punch:                    "PUNCH",
	Read:                     "READ",
	Write:                    "WRITE",
	Append:                   "APPEND",
	Flush:                    "FLUSH",
	Clear:                    "CLEAR",
	Remove:                   "REMOVE",
	CreatePartition:          "CREATE PARTITION",
	RemovePartition:          "REMOVE PARTITION",
	CompareAndSwap:           "COMPARE AND SWAP",
	GetAttributes:            "GET ATTRIBUTES",
	SetAttributes:            "SET ATTRIBUTES",
	FetchAndAdd:              "FETCH AND ADD",
	CreateAndWrite:           "CREATE AND WRITE",
	CopyUserObjects:          "COPY USER OBJECTS",
	CreateTrackingCollection: "CREATE USER TRACKING COLLECTION",
	CreateCollection:         "CREATE COLLECTION",
	RemoveCollection:         "REMOVE COLLECTION",
	ListCollection:           "LIST COLLECTION",
	SetKey:                   "SET KEY",
	SetMasterKey:             "SET MASTER KEY",
	FlushCollection:          "FLUSH COLLECTION",
	FlushPartition:           "FLUSH PARTITION",
	FlushOSD:                 "FLUSH OSD",
	Query:                    "QUERY",
	RemoveMemberObjects:      "REMOVE MEMBER OBJECTS",
	GetMemberAttributes:      "GET MEMBER ATTRIBUTES",
	SetMemberAttributes:      "SET MEMBER ATTRIBUTES",
	CreateClone:              "CREATE CLONE",
	CreateSnapshot:           "CREATE SNAPSHOT",
	DetachClone:              "DETACH CLONE",
	RefreshSnapshot:          "REFRESH SNAPSHOT OR CLONE",
	RestorePartition:         "RESTORE PARTITION FROM SNAPSHOT",
	ReadMap:                  "READ MAP",
	ListVersions:             "LIST VERSIONS",
	RollBack:                 "ROLL BACK",
	TrimVersions:             "TRIM VERSIONS",
	Records:                  "RECORDS",
	FindByName:               "FIND BY NAME",
	CopyToVersion:            "COPY TO VERSION",
	Batch:                    "BATCH",
}

// Actions lists every service action that has a name, in order.
func Actions() []Action { return slices.Sorted(maps.Keys(actionNames)) }

func (a Action) String() string {
	if name, ok := actionNames[a]; ok {
		return name
	}
	return fmt.Sprintf("service action %04Xh", uint16(a))
}

// hasContinuation is false for the commands that use bytes 48-51 for something else.
func (a Action) hasContinuation() bool {
	return a != List && a != ListCollection && a != ReadMap
}
