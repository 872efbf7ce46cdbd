// Holds requests to the API, and their responses, to its description.
import { Ajv2020 } from 'ajv/dist/2020.js'
import { openApiDocument } from '../../dist/http/admin/openapi.js'

// The description leaves objects open for later versions. This version must send nothing that it does not list.
const { paths, components } = JSON.parse(JSON.stringify(openApiDocument()), (_, value) =>
  value?.type === 'object' && value.properties ? { ...value, additionalProperties: false } : value,
)
const ajv = new Ajv2020({ strict: false, formats: { 'date-time': /^\d{4}-\d\d-\d\dT[\d:.]+Z$/ } })
const compiled = new Map()

/** The function returns what is wrong with a value, or undefined. */
export function validatorOf(schema) {
  const key = JSON.stringify(schema)
  if (!compiled.has(key)) compiled.set(key, ajv.compile({ ...schema, components }))
  const validate = compiled.get(key)
  return (value) => (validate(value) ? undefined : JSON.stringify(validate.errors))
}

/** `send` makes a request, given a path and the options of `http` in site.js. */
export function exercise(t, send) {
  const succeeded = new Set()
  async function call(status, method, target, options = {}) {
    const { pathname, searchParams } = new URL(`http://zygote/api${target}`)
    const path = Object.keys(paths).find((one) =>
      new RegExp(`^${one.replace(/\{\w+\}/g, '[^/]+')}$`).test(pathname),
    )
    const { parameters, requestBody, responses } = paths[path][method.toLowerCase()]
    const response = await send(`/api${target}`, { method, ...options })
    const { content } =
      (status === 200 ? responses[200] : responses[status] && components.responses[status]) ?? {}
    const media = content?.[response.headers['content-type']]
    const faults = [
      response.status !== status && `status ${response.status}: ${response.text}`,
      !media && 'the response is not described',
      media?.schema && validatorOf(media.schema)(response.json),
      ...[...searchParams.keys()].map(
        (key) => !parameters.some(({ name }) => name === key) && `${key} is not described`,
      ),
      options.json &&
        Boolean(validatorOf(requestBody.content['application/json'].schema)(options.json)) !==
          (status === 400) &&
        'the server and the description differ on the body',
    ]
    t.same(faults.filter(Boolean), [], `${method} ${target} ${status}`)
    if (status === 200) succeeded.add(`${method} ${path}`)
    return response
  }
  return { call, succeeded }
}
