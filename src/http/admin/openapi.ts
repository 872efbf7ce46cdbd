import * as z from 'zod'
import { packageVersion } from '../../base/package-info.js'
import { FIRMWARES } from './api-requests.js'
import { SCHEMAS } from './api-schemas.js'

type Json = Record<string, unknown>

interface Operation {
  readonly id: string
  readonly summary: string
  readonly query?: Readonly<Record<string, Json>>
  /** By media type. */
  readonly takes?: Json
  readonly gives: Json
  readonly headers?: Json
  /** Beyond those that any route can give. */
  readonly refusals?: readonly (keyof typeof REFUSALS)[]
}

const REFUSALS = {
  400: 'The request is malformed.',
  401: 'The request is not from this host, and lacks the token.',
  403: 'TLS is set up, and this request from another host did not use it.',
  404: 'There is no such machine, job or cell.',
  409: 'The name is shared by several machines, or the present state does not allow it.',
  413: 'The body is too large.',
  500: "A template, a handler or the server's own code failed.",
  502: 'The BMC or an upstream cannot be reached, or refused.',
  503: 'The store is unavailable.',
  504: 'The BMC, an upstream or a handler did not answer in time.',
}

const ref = (name: keyof typeof SCHEMAS): Json => ({ $ref: `#/components/schemas/${name}` })
const json = (schema: Json): Json => ({ 'application/json': { schema } })
const one = (name: keyof typeof SCHEMAS): Json => json(ref(name))
const many = (name: keyof typeof SCHEMAS): Json => json({ type: 'array', items: ref(name) })
const string = (description: string): Json => ({ type: 'string', description })
const boolean = (description: string, initial: boolean = false): Json => ({
  type: 'boolean',
  description,
  default: initial,
})
const object = (required: readonly string[], properties: Json): Json => ({
  type: 'object',
  required,
  properties,
  additionalProperties: false,
})

const BYTES = { 'application/octet-stream': {} }
const MACHINE = string(
  'A SKU, MAC, serial, UUID, asset tag, host name, id or present address, in any letter case.',
)
const PATH_PARAMETERS: Readonly<Record<string, Json>> = { machine: MACHINE, id: { type: 'integer' } }

const AT_FRONT = { job: { type: 'integer', description: 'Refuse unless this job is at the front.' } }

const strings = (description: string): Json => ({ type: 'array', items: { type: 'string' }, description })

const WHERE = { where: strings('Conditions such as tag=rack4 or memory<64GB, all of which must hold.') }

const NEW_JOB = object(['machine', 'cell'], {
  machine: MACHINE,
  machine_id: string('The job is for this machine, whatever `machine` means by now. Refused if it has gone.'),
  host_id: string('Refused unless `machine` still means the listed host that has this id.'),
  cell: { type: 'string' },
  params: { type: 'object' },
  until: { enum: ['started', 'done'] },
  attempts: { type: 'integer', minimum: 1 },
  origin: string('Where it was written, to start an error with.'),
})

const OPERATIONS: Readonly<Record<string, Operation>> = {
  'GET /status': {
    id: 'getStatus',
    summary: 'Interfaces, pools, loaders and troubles',
    gives: one('Status'),
  },
  'GET /machines': {
    id: 'listMachines',
    summary: 'Every device that has been seen, the most recent first',
    query: { ids: string('Only the machines with these ids: at most 100, with commas between.'), ...WHERE },
    gives: many('Machine'),
  },
  'GET /selection': {
    id: 'select',
    summary: 'The machines that meet some conditions, and the listed hosts that do and have not been seen',
    query: WHERE,
    gives: one('Selection'),
  },
  'POST /names': {
    id: 'splitNames',
    summary: 'The names in a pasted list; changes nothing',
    takes: json(object(['text'], { text: { type: 'string' } })),
    gives: one('Names'),
  },
  'POST /machines/{machine}/host': {
    id: 'setHost',
    summary: "Give a machine a name, an address or tags, by writing them to the site's hosts",
    takes: json(
      object([], {
        name: string('Empty to take it away.'),
        ip: string('The address to reserve. Empty to take it away.'),
        tags: strings('In place of those that it has.'),
        add_tags: strings('Beside those that it has.'),
        remove_tags: strings('To take away.'),
      }),
    ),
    gives: one('Adopted'),
    refusals: [404, 409],
  },
  'GET /machines/{machine}': {
    id: 'getMachine',
    summary: 'One machine',
    gives: one('Machine'),
    refusals: [404, 409],
  },
  'DELETE /machines/{machine}': {
    id: 'forgetMachine',
    summary: 'Forget a machine and its history; its lease and queued jobs stay',
    gives: one('Machine'),
    refusals: [404, 409],
  },
  'POST /machines/{machine}/merge': {
    id: 'mergeMachines',
    summary:
      'Say that a machine is another, with a new board or adapter; that one gets its names, history and jobs',
    takes: json(object(['into'], { into: MACHINE })),
    gives: one('Merged'),
    refusals: [404, 409],
  },
  'GET /machines/{machine}/history': {
    id: 'getHistory',
    summary: 'What has happened to a machine',
    gives: one('History'),
    refusals: [404, 409],
  },
  'GET /machines/{machine}/explain': {
    id: 'explain',
    summary: 'What a machine would get if it booted now; changes nothing',
    query: { firmware: { enum: FIRMWARES, description: 'In place of the one that it last booted with.' } },
    gives: one('Explanation'),
    refusals: [404, 409],
  },
  'GET /machines/{machine}/power': {
    id: 'powerStatus',
    summary: "Ask a machine's BMC whether it is on",
    gives: one('PowerStatus'),
    refusals: [404, 409, 502, 504],
  },
  'POST /machines/{machine}/power': {
    id: 'power',
    summary: 'Turn a machine on or off, or restart it',
    takes: json(
      object(['action'], {
        action: { enum: ['on', 'cycle', 'off'] },
        netboot: boolean('Have the BMC boot it from the network this once.', true),
        wake: boolean('For cycle: send Wake-on-LAN to a machine that has no BMC, in place of refusing.'),
      }),
    ),
    gives: one('Power'),
    refusals: [404, 409, 502, 504],
  },
  'GET /events': {
    id: 'streamEvents',
    summary: 'New events as they happen, as server-sent events whose data is an Event',
    gives: { 'text/event-stream': { schema: { type: 'string' } } },
  },
  'GET /media': { id: 'listMedia', summary: 'The ISOs and disk images in media/', gives: many('Media') },
  'GET /leases': {
    id: 'listLeases',
    summary: 'Addresses that are leased, offered or in quarantine',
    query: { all: boolean('Also those that have expired or been released.') },
    gives: many('Lease'),
  },
  'GET /jobs': {
    id: 'listJobs',
    summary: 'The jobs in every queue, or in one',
    query: { machine: MACHINE, ended: boolean('Also those that have ended.') },
    gives: many('Job'),
  },
  'POST /jobs': {
    id: 'addJobs',
    summary: 'Queue jobs, all or none',
    takes: json(object(['jobs'], { jobs: { oneOf: [{ type: 'array', items: NEW_JOB }, NEW_JOB] } })),
    gives: one('Queued'),
    headers: { 'Zygote-Warning': { schema: string('One for each of the first five warnings.') } },
    refusals: [404, 409],
  },
  'GET /jobs/{id}': { id: 'getJob', summary: 'One job', gives: one('Job'), refusals: [404] },
  'GET /jobs/{id}/output': {
    id: 'getOutput',
    summary: 'What a job on the worker has printed',
    gives: one('Output'),
    refusals: [404],
  },
  'DELETE /jobs/{id}': {
    id: 'removeJob',
    summary: 'Take a job out of its queue',
    gives: one('Job'),
    refusals: [404],
  },
  'POST /jobs/{id}/assign': {
    id: 'assignJob',
    summary: 'Give a job that has not started to a machine that has been seen',
    takes: json(object(['machine'], { machine: MACHINE })),
    gives: one('Job'),
    refusals: [404, 409],
  },
  'DELETE /queues/{machine}': { id: 'clearQueue', summary: 'Empty a queue', gives: many('Job') },
  'POST /queues/{machine}/retry': {
    id: 'retryJob',
    summary: 'Run the failed job again',
    query: AT_FRONT,
    gives: many('Job'),
    refusals: [409],
  },
  'POST /queues/{machine}/skip': {
    id: 'skipJob',
    summary: 'Drop the job at the front',
    query: AT_FRONT,
    gives: many('Job'),
    refusals: [409],
  },
  'GET /cells': {
    id: 'listCells',
    summary: 'Everything that can be queued',
    query: { symbol: string('Only this one.') },
    gives: many('Cell'),
    refusals: [404],
  },
  'POST /preview': {
    id: 'previewCell',
    summary: 'Render a cell as a machine would get it; changes nothing',
    takes: json(
      object(['cell'], {
        cell: string('A symbol, <cell> or <cell>/<action>.'),
        machine: string('By default, an example.'),
        params: { type: 'object' },
      }),
    ),
    gives: one('Preview'),
    refusals: [404, 409, 502, 504],
  },
  'GET /backup': { id: 'backup', summary: 'The whole state', gives: BYTES },
  'POST /restore': {
    id: 'restore',
    summary: 'Replace the state with a backup',
    takes: BYTES,
    gives: one('Restored'),
  },
  'GET /openapi.json': { id: 'getDescription', summary: 'This description', gives: json({ type: 'object' }) },
}

function describe(
  path: string,
  { id, summary, query = {}, takes, gives, headers, refusals = [] }: Operation,
): Json {
  const parameter = (name: string, where: string, { description, ...schema }: Json = {}): Json => ({
    name,
    in: where,
    required: where === 'path',
    description,
    schema,
  })
  const statuses = [400, 401, 403, ...refusals, ...(takes ? [413] : []), 500, 503]
  return {
    operationId: id,
    summary,
    parameters: [
      ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name = '']) =>
        parameter(name, 'path', PATH_PARAMETERS[name]),
      ),
      ...Object.entries(query).map(([name, schema]) => parameter(name, 'query', schema)),
    ],
    requestBody: takes && { required: true, content: takes },
    responses: {
      200: { description: 'Success.', headers, content: gives },
      ...Object.fromEntries(statuses.map((status) => [status, { $ref: `#/components/responses/${status}` }])),
    },
  }
}

function componentSchemas(): Json {
  const registry = z.registry<{ id: string }>()
  for (const [id, schema] of Object.entries(SCHEMAS)) registry.add(schema, { id })
  const { schemas } = z.toJSONSchema(registry, {
    uri: (id) => `#/components/schemas/${id}`,
    // Objects stay open, because later versions add fields.
    io: 'input',
    override({ jsonSchema }) {
      delete jsonSchema.readOnly
      if (jsonSchema.format) delete jsonSchema.pattern
      if (jsonSchema.type === 'integer') delete jsonSchema.maximum
    },
  })
  return Object.fromEntries(
    Object.entries(schemas).map(([name, { $id, $schema, ...schema }]) => [name, schema]),
  )
}

/** The description of everything under /api. */
export function openApiDocument(): Json {
  const paths: Record<string, Json> = {}
  for (const [route, operation] of Object.entries(OPERATIONS)) {
    const [method = '', path = ''] = route.split(' ')
    paths[`/api${path}`] = { ...paths[`/api${path}`], [method.toLowerCase()]: describe(path, operation) }
  }
  return {
    openapi: '3.1.0',
    info: {
      title: 'Zygote',
      version: packageVersion(),
      description:
        "The API behind the command line and the dashboard. It is open from the server's own host, and needs the token from anywhere else.",
      license: { name: 'MIT', identifier: 'MIT' },
    },
    servers: [{ url: '/' }],
    security: [{ token: [] }, {}],
    paths,
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      responses: Object.fromEntries(
        Object.entries(REFUSALS).map(([status, description]) => [
          status,
          { description, content: one('Error') },
        ]),
      ),
      schemas: componentSchemas(),
    },
  }
}
