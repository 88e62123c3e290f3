import type { SparkField, SparkType } from '../../schema/spark-json.js';

interface JavaObject {
  readonly class: { readonly name: string };
  readonly [field: string]: unknown;
}

export const isJavaSerialized = (bytes: Buffer) => bytes[0] === 0xac && bytes[1] === 0xed;

function typeOf(value: unknown): SparkType {
  const type = value as JavaObject;
  const name = /(\w+)Type\$?$/.exec(type.class.name)?.[1]?.toLowerCase() ?? type.class.name;
  if (name === 'array') return { type: 'array', elementType: typeOf(type.elementType) };
  if (name === 'map')
    return { type: 'map', keyType: typeOf(type.keyType), valueType: typeOf(type.valueType) };
  if (name === 'struct') return { type: 'struct', fields: fieldsOf(type) };
  if (name === 'decimal') return `decimal(${type.precision},${type.scale})`;
  return { null: 'void', varchar: 'string', char: 'string', timestampntz: 'timestamp' }[name] ?? name;
}

function fieldsOf(struct: JavaObject): SparkField[] {
  return (struct.fields as JavaObject[]).map((field) => ({
    name: field.name as string,
    type: typeOf(field.dataType),
    nullable: field.nullable as boolean,
    metadata: {},
  }));
}

/** Reads the Java-serialized StructType that Spark stores. The parser only builds data, and runs nothing. */
export function parseJavaSchema(bytes: Buffer): SparkField[] {
  const { parse } = require('java-deserialization') as {
    parse(bytes: Buffer): JavaObject[];
  };
  const [struct] = parse(bytes);
  if (struct?.class?.name !== 'org.apache.spark.sql.types.StructType')
    throw new Error('it is a Java object, but no StructType');
  return fieldsOf(struct);
}
