package sheet

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"strings"
)

var (
	jsonLinesStart = regexp.MustCompile(`^\{\s*["'}]`)
	jsonArrayStart = regexp.MustCompile(`^\[\s*\{`)
)

// findJSONKey reads until some row has the key.
func (s *Sheet) findJSONKey(key string) error {
	for _, err := range s.Rows(io.Discard) {
		if err != nil {
			return err
		}
		if len(keyColumns(s.Headings, key)) > 0 {
			return s.chooseKey(key)
		}
	}
	return fmt.Errorf("no column is called %q, and the rows have %s; say with --key COLUMN which one has the objects' names", key, sample(s.Headings))
}

func (s *Sheet) jsonRows(text *bufio.Reader) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		columns := map[string]int{}
		for i, heading := range s.Headings {
			columns[heading] = i
		}
		lines := bufio.NewScanner(text)
		lines.Buffer(nil, maxRowLen)
		lines.Split(splitAtAnyLineEnd)
		number := 1
		for ; lines.Scan(); number++ {
			line := strings.TrimSpace(strings.TrimPrefix(lines.Text(), byteOrderMark))
			if line == "" {
				continue
			}
			row, err := s.jsonRow(number, line, columns)
			if err == nil && isBlank(row.Cells) {
				continue
			}
			if !yield(row, err) {
				return
			}
		}
		if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
			yield(Row{}, fmt.Errorf("row %d: %w", number, errLongRow))
		} else if err != nil {
			yield(Row{}, err)
		}
	}
}

func splitAtAnyLineEnd(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	if isLoneCR := end >= 0 && end+1 < len(data) && data[end] == '\r' && data[end+1] != '\n'; isLoneCR {
		return end + 1, data[:end], nil
	}
	return bufio.ScanLines(data, atEOF)
}

// jsonRow reads one object, and adds the keys that are new to the headings and to columns.
func (s *Sheet) jsonRow(number int, line string, columns map[string]int) (Row, error) {
	members, err := jsonMembers(line)
	if err != nil {
		return Row{}, fmt.Errorf("row %d is not one whole JSON object: %w", number, err)
	}
	if err := s.charset.check(line); err != nil {
		return Row{}, fmt.Errorf("row %d: %w", number, err)
	}
	for _, m := range members {
		if _, isKnown := columns[m.key]; !isKnown {
			columns[m.key] = len(s.Headings)
			s.Headings = append(s.Headings, m.key)
		}
	}
	if len(s.Headings) > maxColumns {
		return Row{}, fmt.Errorf("row %d: the rows have more than %d different keys", number, maxColumns)
	}
	row, isSet := Row{Number: number, Cells: make([]Cell, len(s.Headings))}, make([]bool, len(s.Headings))
	for _, m := range members {
		column := columns[m.key]
		if isSet[column] {
			return Row{}, fmt.Errorf("%s: the row has this key twice", s.Place(number, column))
		}
		row.Cells[column], isSet[column] = m.cell, true
	}
	return row, nil
}

type member struct {
	key  string
	cell Cell
}

// jsonMembers returns an object's members in order. A map would hide a key that is there twice.
func jsonMembers(line string) (members []member, err error) {
	decoder := json.NewDecoder(strings.NewReader(line))
	if open, _ := decoder.Token(); open != json.Delim('{') {
		return nil, errors.New("it does not start with {")
	}
	for decoder.More() {
		token, err := decoder.Token()
		if err != nil {
			return nil, err
		}
		var value json.RawMessage
		if err := decoder.Decode(&value); err != nil {
			return nil, err
		}
		key, _ := token.(string) // the decoder takes nothing else here
		cell, err := jsonCell(value)
		if err != nil {
			return nil, err
		}
		members = append(members, member{key: strings.TrimSpace(key), cell: cell})
	}
	if end, _ := decoder.Token(); end != json.Delim('}') || int(decoder.InputOffset()) != len(line) {
		return nil, errors.New("it does not end with the } that closes it")
	}
	return members, nil
}

func jsonCell(value json.RawMessage) (Cell, error) {
	switch value[0] {
	case 'n':
		return Cell{}, nil
	case '"':
		cell := Cell{origin: jsonString}
		err := json.Unmarshal(value, &cell.Text)
		return cell, err
	case 't', 'f':
		return Cell{Text: string(value), origin: jsonString}, nil
	case '{', '[':
		return Cell{Text: string(value), origin: jsonNested}, nil
	}
	return Cell{Text: string(value), origin: jsonNumber}, nil
}
