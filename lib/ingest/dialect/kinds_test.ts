import assert from "node:assert/strict";
import * as fc from "fast-check";
import { holds, test } from "../../testing/harness.ts";
import { kindOf, numberOf } from "./kinds.ts";
import { PLAIN, typeOf } from "./numbers.ts";

const typeOfCell = (cell: string) => typeOf(kindOf(cell), PLAIN);

test("only values that a number keeps exactly are numbers", () => {
  const examples = {
    INTEGER: ["0", "-0", "-7", " 12 ", "9007199254740991"],
    REAL: [
      "1.50",
      "-0.001",
      "1.5e-05",
      "1e+21",
      "0.30000000000000004",
      "12.",
      "+10.50",
      "1.000000000000000056e-01",
    ],
    TEXT: [
      "007",
      "+441234",
      "12345678901234567890",
      "9007199254740993",
      "12E3",
      "0x10",
      "1e+999",
      "1.0e-999",
      "0.12345678901234567890",
      "1,234,567",
      "12 Oak",
      "-",
      " ",
    ],
  };
  for (const [type, cells] of Object.entries(examples)) {
    for (const cell of cells) assert.equal(typeOfCell(cell), type, cell);
  }
});

test("a number is read as Number reads it, and every double is one", () =>
  holds(
    fc.property(
      fc.stringMatching(/^-?\d{1,9}(\.\d{1,9})?$/),
      fc.double({ min: -1e15, max: 1e15, noNaN: true }),
      (cell, value) => {
        if (typeOfCell(cell) !== "TEXT") {
          assert.equal(
            numberOf(cell, PLAIN.mark) + 0,
            Number(cell) + 0,
          );
        }
        assert.notEqual(typeOfCell(`${value}`), "TEXT");
      },
    ),
    2000,
  ));

test("a double comes back exactly from any number of digits that tell it apart", () =>
  holds(
    fc.property(
      fc.double({ noNaN: true, noDefaultInfinity: true }),
      fc.integer({ min: 16, max: 40 }),
      (value, places) => {
        for (const cell of [value.toExponential(), value.toExponential(places)]) {
          assert.equal(typeOfCell(cell), "REAL", cell);
          assert.equal(numberOf(cell, PLAIN.mark), Number(cell), cell);
        }
      },
    ),
    5000,
  ));

test("any digits with an exponent are rounded as Number rounds them", () =>
  holds(
    fc.property(fc.stringMatching(/^[1-9]\.\d{1,30}e[+-][12]?\d\d$/), (cell) => {
      assert.equal(numberOf(cell, PLAIN.mark), Number(cell));
    }),
    5000,
  ));
